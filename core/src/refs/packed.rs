//! The `packed-refs` file.

use std::collections::BTreeMap;
use std::io::Write;

use bstr::{BString, ByteSlice};

use crate::error::{Error, Result, excerpt};
use crate::id::{HashKind, ObjectId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct PackedRefs {
    /// Each ref's object, and what that peels to where the file says so.
    refs: BTreeMap<BString, (ObjectId, Option<ObjectId>)>,
}

impl PackedRefs {
    pub fn parse(text: &[u8], hash: HashKind) -> Result<Self> {
        let mut refs: Vec<(BString, (ObjectId, Option<ObjectId>))> = Vec::new();
        for (number, line) in (1..).zip(text.lines_with_terminator()) {
            let mut read = || {
                let line = line.strip_suffix(b"\n")?;
                if let Some(peeled) = line.strip_prefix(b"^") {
                    refs.last_mut()?.1.1 = Some(hash.parse_hex(peeled)?);
                } else if number > 1 || !line.starts_with(b"#") {
                    let (id, name) = line.split_once_str(" ")?;
                    refs.push((name.into(), (hash.parse_hex(id)?, None)));
                }
                Some(())
            };
            read().ok_or_else(|| Error::invalid(format!("line {number} is malformed: {}", excerpt(line))))?;
        }
        Ok(Self { refs: refs.into_iter().collect() })
    }

    /// The header makes no promise about peeled lines, so Git peels for itself where one is absent.
    pub fn write(&self, out: &mut dyn Write) -> std::io::Result<()> {
        out.write_all(b"# pack-refs with: sorted \n")?;
        for (name, (id, peeled)) in &self.refs {
            out.write_all(&[format!("{id} ").as_bytes(), name, b"\n"].concat())?;
            peeled.map_or(Ok(()), |peeled| writeln!(out, "^{peeled}"))?;
        }
        Ok(())
    }

    pub fn get(&self, name: &[u8]) -> Option<ObjectId> {
        self.refs.get(name.as_bstr()).map(|(id, _)| *id)
    }

    /// Tells whether anything changed.
    pub fn set(&mut self, name: &BString, id: Option<ObjectId>) -> bool {
        let changes = self.get(name) != id;
        match id {
            Some(id) if changes => drop(self.refs.insert(name.clone(), (id, None))),
            Some(_) => {}
            None => drop(self.refs.remove(name)),
        }
        changes
    }

    pub fn starting_with<'a>(&'a self, prefix: &'a [u8]) -> impl Iterator<Item = (&'a BString, ObjectId)> {
        let from_there = self.refs.range(BString::from(prefix)..);
        from_there.take_while(move |(name, _)| name.starts_with(prefix)).map(|(name, (id, _))| (name, *id))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn reads_back_what_it_wrote(names in prop::collection::vec("refs/[a-c/]{1,6}", 1..9), cut in 1..20usize) {
            let (hash, mut packed, mut text) = (HashKind::Sha1, PackedRefs::default(), Vec::new());
            for name in names {
                packed.set(&name.as_str().into(), Some(hash.checksum(name.as_bytes())));
            }
            packed.write(&mut text).unwrap();
            prop_assert_eq!(PackedRefs::parse(&text, hash).unwrap(), packed);
            prop_assert!(PackedRefs::parse(&text[..text.len() - cut], hash).is_err());
        }
    }
}
