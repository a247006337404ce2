//! Bit planes, rounds and tie methods, with no I/O.
