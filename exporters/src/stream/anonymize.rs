//! `--anonymize`: the same word always gets the same stand-in.

use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use git_ferry_core::ObjectId;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Path,
    Ref,
    Person,
    TagMessage,
    Id,
}

#[derive(Default)]
pub(super) struct Anonymizer {
    chosen: HashMap<BString, BString>,
    numbers: HashMap<Class, HashMap<BString, usize>>,
    blobs: u64,
    messages: u64,
}

impl Anonymizer {
    pub fn new(chosen: &[(BString, BString)]) -> Self {
        Self { chosen: chosen.iter().cloned().collect(), ..Self::default() }
    }

    fn word(&mut self, class: Class, word: &[u8], make: impl FnOnce(usize) -> String) -> BString {
        if let Some(chosen) = self.chosen.get(word.as_bstr()) {
            return chosen.clone();
        }
        let numbers = self.numbers.entry(class).or_default();
        let next = numbers.len();
        make(*numbers.entry(word.into()).or_insert(next)).into()
    }

    fn parts(&mut self, class: Class, path: &[u8], stem: &str) -> Vec<u8> {
        bstr::join("/", path.split_str("/").map(|part| self.word(class, part, |number| format!("{stem}{number}"))))
    }

    pub fn path(&mut self, path: &[u8]) -> Vec<u8> {
        self.parts(Class::Path, path, "path")
    }

    pub fn ref_name(&mut self, name: &[u8]) -> BString {
        let kept = ["refs/heads/", "refs/tags/", "refs/remotes/", "refs/"]
            .into_iter()
            .find(|start| name.starts_with_str(start))
            .unwrap_or("");
        [kept.as_bytes(), &self.parts(Class::Ref, &name[kept.len()..], "ref")].concat().into()
    }

    /// The date stays.
    pub fn ident(&mut self, ident: &[u8]) -> Vec<u8> {
        let end = ident.find("<").and_then(|open| Some(open + ident[open..].find(">")? + 1));
        let Some((person, date)) = end.map(|end| ident.split_at(end)) else {
            return b"Malformed Ident <malformed@example.com> 0 -0000".to_vec();
        };
        [&self.word(Class::Person, person, |number| format!("User {number} <user{number}@example.com>"))[..], date]
            .concat()
    }

    pub fn id(&mut self, id: ObjectId) -> BString {
        self.word(Class::Id, id.to_string().as_bytes(), |number| {
            format!("{:01$x}", number + 1, id.hash_kind().hex_len())
        })
    }

    pub fn tag_message(&mut self, message: &[u8]) -> BString {
        self.word(Class::TagMessage, message, |number| format!("tag message {number}"))
    }

    pub fn next_blob(&mut self) -> String {
        self.blobs += 1;
        format!("anonymous blob {}", self.blobs - 1)
    }

    pub fn next_message(&mut self) -> String {
        self.messages += 1;
        format!("subject {}\n\nbody\n", self.messages - 1)
    }
}
