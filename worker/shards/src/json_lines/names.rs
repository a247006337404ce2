//! The member names that occur in a JSON Lines file, which are its columns.

use std::collections::HashMap;

use sonik_proto::names::fold_name;

/// Names in order of first appearance.
#[derive(Default)]
pub struct Names {
    pub list: Vec<String>,
    indexes: HashMap<String, usize>,
}

impl Names {
    /// The index of `name`, which stands at `position` in its object. Most files repeat one order of members.
    #[inline]
    pub fn find(&self, name: &str, position: usize) -> Option<usize> {
        if self.list.get(position).is_some_and(|usual| usual == name) {
            Some(position)
        } else {
            self.indexes.get(name).copied()
        }
    }

    pub fn add(&mut self, name: &str, position: usize) {
        if self.find(name, position).is_none() {
            self.indexes.insert(name.to_owned(), self.list.len());
            self.list.push(name.to_owned());
        }
    }

    /// Another name that differs from that of `column` only in letter case or padding.
    pub fn look_alike(&self, column: usize) -> Option<&String> {
        let (name, folded) = (&self.list[column], fold_name(&self.list[column]));
        self.list.iter().find(|&other| other != name && fold_name(other) == folded)
    }
}
