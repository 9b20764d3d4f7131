//! The comments that make a stream exact. Git skips them; `docs/streams.md` specifies them.

use bstr::{BString, ByteSlice};

use crate::error::{Error, Result, excerpt};
use crate::id::{HashKind, ObjectId};
use crate::object::Kind;
use crate::quote::{Quoting, unquote};
use crate::refs::Target;

const PREFIX: &[u8] = b"#ferry ";
const VERSION: &[u8] = b"1";

/// A commit or tag as it was stored, for the command that comes next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Original {
    pub id: ObjectId,
    /// That command's mark, as `:7`, or its tag name. It keeps a comment from straying to another.
    pub subject: BString,
    /// Everything before the message.
    pub headers: BString,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Annotation {
    /// Opens an exact stream.
    Start(HashKind),
    Original(Original),
    /// A tree of the next commit that its file commands cannot rebuild.
    OddTree(BString),
    /// A tree or tag that no command can make.
    Object(Kind, BString),
    /// A ref that no command can set.
    Ref(BString, Target),
}

impl Annotation {
    pub fn write(&self, out: &mut Vec<u8>) {
        let (words, text): (Vec<u8>, Option<&[u8]>) = match self {
            Self::Start(hash) => ([b"exact ", VERSION, b" ", hash.name().as_bytes()].concat(), None),
            Self::Original(Original { id, subject, headers }) => {
                ([format!("original {id} ").as_bytes(), subject].concat(), Some(headers))
            }
            Self::OddTree(data) => (b"tree".to_vec(), Some(data)),
            Self::Object(kind, data) => (format!("object {kind}").into_bytes(), Some(data)),
            Self::Ref(name, Target::Object(id)) => {
                ([b"ref ", name.as_bytes(), format!(" {id}").as_bytes()].concat(), None)
            }
            Self::Ref(name, Target::Symbolic(target)) => ([b"symref ", name.as_bytes(), b" ", target].concat(), None),
        };
        out.extend(PREFIX.iter().chain(&words));
        if let Some(text) = text {
            out.push(b' ');
            Quoting::Ascii.write_quoted(text, out);
        }
        out.push(b'\n');
    }

    /// The hash of an exact stream, if `line` opens one.
    pub fn start_in(line: &[u8]) -> Result<Option<HashKind>> {
        let Some((version, hash)) = line.strip_prefix(b"#ferry exact ").and_then(|rest| rest.split_once_str(" "))
        else {
            return Ok(None);
        };
        if version != VERSION && version.iter().all(u8::is_ascii_digit) {
            let error = Error::refused(format!("this is an exact stream of version {}", excerpt(version)));
            return Err(error.with_hint("import it with a newer git-ferry"));
        }
        Ok(HashKind::from_name(hash).filter(|_| version == VERSION))
    }

    /// Reads a comment line of an exact stream. `None` if it is someone else's comment.
    pub fn parse(line: &[u8]) -> Result<Option<Self>> {
        if let Some(hash) = Self::start_in(line)? {
            return Ok(Some(Self::Start(hash)));
        }
        let malformed = || {
            Error::invalid(format!("malformed #ferry comment: {}", excerpt(line)))
                .with_hint("restore the line, or delete it")
        };
        line.strip_prefix(PREFIX).map(|rest| Self::parse_words(rest).ok_or_else(malformed)).transpose()
    }

    fn parse_words(line: &[u8]) -> Option<Self> {
        let text = |quoted: &[u8]| {
            unquote(quoted).ok().filter(|(rest, _)| rest.is_empty()).map(|(_, text)| BString::from(text))
        };
        let (word, rest) = line.split_once_str(" ")?;
        if word == b"tree" {
            return Some(Self::OddTree(text(rest)?));
        }
        let (first, rest) = rest.split_once_str(" ")?;
        Some(match word {
            b"original" => {
                let (subject, headers) = rest.split_once_str(" ")?;
                Self::Original(Original {
                    id: ObjectId::from_hex(first)?,
                    subject: subject.into(),
                    headers: text(headers)?,
                })
            }
            b"object" => Self::Object(Kind::from_name(first)?, text(rest)?),
            b"ref" => Self::Ref(first.into(), Target::Object(ObjectId::from_hex(rest)?)),
            b"symref" => Self::Ref(first.into(), Target::Symbolic(rest.into())),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn annotations_are_single_comment_lines_that_read_back(data: Vec<u8>, name in "[a-z\"/]{1,9}") {
            let (id, data, name) = (HashKind::Sha1.checksum(&data), BString::from(data), BString::from(name));
            for annotation in [
                Annotation::Start(HashKind::Sha256),
                Annotation::Original(Original { id, subject: name.clone(), headers: data.clone() }),
                Annotation::OddTree(data.clone()),
                Annotation::Object(Kind::Tag, data.clone()),
                Annotation::Ref(name.clone(), Target::Object(id)),
                Annotation::Ref(name.clone(), Target::Symbolic(name.clone())),
            ] {
                let mut line = Vec::new();
                annotation.write(&mut line);
                prop_assert_eq!((line[0], line.pop(), line.contains(&b'\n')), (b'#', Some(b'\n'), false));
                prop_assert_eq!(Annotation::parse(&line).unwrap(), Some(annotation));
            }
        }
    }
}
