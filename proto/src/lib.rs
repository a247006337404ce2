//! The sonik.v1 protocol, its wire packing and its transport.
