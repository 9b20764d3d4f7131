//! Bencode, read one token at a time.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};

/// What is left to read. Each method gives `None` if something else comes next.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// Takes `token` if it comes next.
    pub fn take(&mut self, token: &str) -> Option<()> {
        self.0 = self.0.strip_prefix(token.as_bytes())?;
        Some(())
    }

    /// A string, or the digits of an integer.
    pub fn scalar(&mut self) -> Option<&'a [u8]> {
        let (scalar, rest) = match self.0.strip_prefix(b"i") {
            Some(integer) => integer.split_once_str("e")?,
            None => {
                let (len, after) = self.0.split_once_str(":")?;
                after.split_at_checked(len.to_str().ok()?.parse().ok()?)?
            }
        };
        self.0 = rest;
        Some(scalar)
    }

    pub fn list(&mut self) -> Option<Vec<BString>> {
        self.take("l")?;
        let mut items = Vec::new();
        while self.take("e").is_none() {
            items.push(self.scalar()?.into());
        }
        Some(items)
    }

    pub fn dictionary(&mut self) -> Option<BTreeMap<BString, BString>> {
        self.take("d")?;
        let mut pairs = BTreeMap::new();
        while self.take("e").is_none() {
            pairs.insert(self.scalar()?.into(), self.scalar()?.into());
        }
        Some(pairs)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_list_reads_back_and_no_cut_of_it_does(items in prop::collection::vec("[eli1:]{0,4}", 0..4), cut: prop::sample::Index) {
            let text = format!("l{}e", String::from_iter(items.iter().map(|item| format!("{}:{item}", item.len()))));
            prop_assert_eq!(Reader(text.as_bytes()).list().unwrap(), items);
            prop_assert_eq!(Reader(&text.as_bytes()[..cut.index(text.len())]).list(), None);
        }
    }
}
