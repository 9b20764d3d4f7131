//! Bencode, in which tags and the revisions of 2a are written.

use bstr::ByteSlice;

const DEEPEST: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value<'a> {
    /// A string, or the digits of an integer.
    Text(&'a [u8]),
    /// A list, or a dictionary's keys and values by turns.
    List(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        Self::take(&mut bytes, 0).filter(|_| bytes.is_empty())
    }

    fn take(rest: &mut &'a [u8], depth: usize) -> Option<Self> {
        let text;
        match *rest.first().filter(|_| depth < DEEPEST)? {
            b'i' => (text, *rest) = rest[1..].split_once_str("e")?,
            b'l' | b'd' => {
                let mut items = Vec::new();
                rest.split_off_first();
                while *rest.first()? != b'e' {
                    items.push(Self::take(rest, depth + 1)?);
                }
                return rest.split_off_first().map(|_| Self::List(items));
            }
            _ => {
                (text, *rest) =
                    rest.split_once_str(":").and_then(|(len, after)| after.split_at_checked(super::number(len)?))?
            }
        }
        Some(Self::Text(text))
    }

    pub fn text(&self) -> &'a [u8] {
        if let Self::Text(text) = self { text } else { b"" }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    /// Of a dictionary of texts.
    pub fn pairs(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.items().chunks_exact(2).map(|pair| (pair[0].text(), pair[1].text()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_dictionary_reads_back_and_no_cut_of_it_does(pairs in prop::collection::vec(("[eli1:]{0,4}", any::<i32>()), 0..4), cut: prop::sample::Index) {
            let text = format!("d{}e", String::from_iter(pairs.iter().map(|(key, value)| format!("{}:{key}i{value}e", key.len()))));
            let read = Value::parse(text.as_bytes()).unwrap();
            prop_assert!(read.pairs().map(|(key, value)| (key.to_str().unwrap().to_owned(), value.to_str().unwrap().parse().unwrap())).eq(pairs));
            prop_assert_eq!(Value::parse(&text.as_bytes()[..cut.index(text.len())]), None);
        }
    }
}
