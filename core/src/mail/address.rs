//! People in `From`, `To` and `Cc`.

use bstr::ByteSlice;

use super::words::{self, LONGEST_ENCODED_LINE, LONGEST_LINE};
use super::{is_space, single_spaced};
use crate::person::Person;

/// Appends `Name <email>` to what precedes it on its line. Without `charset` the name is not encoded.
pub fn write_person(person: &Person, charset: Option<&[u8]>, out: &mut Vec<u8>) {
    let charset = charset.filter(|_| words::needs_encoding(&person.name));
    if let Some(charset) = charset {
        words::encode(&person.name, charset, true, out);
    } else if person.name.find_byteset("()<>[]:;@,.\"\\").is_some() {
        let quoted = [b"\"", &person.name.replace("\\", "\\\\").replace("\"", "\\\"")[..], b"\""].concat();
        words::wrap(&quoted, " ", LONGEST_LINE, out);
    } else {
        words::wrap(&person.name, " ", LONGEST_LINE, out);
    }
    let longest = if charset.is_some() { LONGEST_ENCODED_LINE } else { LONGEST_LINE };
    out.extend((words::column(out) + person.email.len() + 3 > longest).then_some(b'\n'));
    out.extend(b" <".iter().chain(person.email.iter()).chain(b">"));
}

/// Reads `Name <email>`, `email (Name)` and a bare address. The name is unquoted, but not decoded.
pub fn parse_person(value: &[u8]) -> Person {
    let is_edge = |&byte: &u8| is_space(byte) || b"<>()\",".contains(&byte);
    let closed = |open: usize| value[open..].find_byte(b'>').map(|length| open..open + length + 1);
    let bracketed = value.rfind_byte(b'<').and_then(closed);
    let around = |at: usize| {
        let start = value[..at].iter().rposition(is_edge).map_or(0, |edge| edge + 1);
        start..value[at..].iter().position(is_edge).map_or(value.len(), |length| at + length)
    };
    let place = bracketed.or_else(|| value.find_byte(b'@').map(around)).unwrap_or_default();
    let name = single_spaced(&unquoted(&[&value[..place.start], b" ", &value[place.end..]].concat()));
    let comment = name.strip_prefix(b"(").and_then(|name| name.strip_suffix(b")"));
    let email = value[place].trim_with(|letter| "<> \t".contains(letter));
    Person { name: comment.unwrap_or(&name).into(), email: email.into() }
}

/// Tracks whether a byte is inside quotes or a comment.
#[derive(Default)]
struct Nesting {
    is_quoted: bool,
    comments: usize,
    is_escaped: bool,
}

impl Nesting {
    fn is_open(&self) -> bool {
        self.is_quoted || self.comments > 0
    }

    /// Tells whether `byte` is text, rather than a quote or an escape.
    fn pass(&mut self, byte: u8) -> bool {
        if std::mem::take(&mut self.is_escaped) {
            return true;
        }
        match byte {
            b'\\' if self.is_open() => self.is_escaped = true,
            b'"' if self.comments == 0 => self.is_quoted = !self.is_quoted,
            b'(' if !self.is_quoted => self.comments += 1,
            b')' if !self.is_quoted => self.comments = self.comments.saturating_sub(1),
            _ => {}
        }
        !(self.is_escaped || byte == b'"' && self.comments == 0)
    }
}

fn unquoted(text: &[u8]) -> Vec<u8> {
    let mut nesting = Nesting::default();
    text.iter().copied().filter(|&byte| nesting.pass(byte)).collect()
}

/// The members of a list, split at the commas and semicolons that are not quoted.
pub fn split_addresses(list: &[u8]) -> Vec<&[u8]> {
    let mut nesting = Nesting::default();
    let members = list.split(|&byte| nesting.pass(byte) && b",;".contains(&byte) && !nesting.is_open());
    members.map(<[u8]>::trim_ascii).filter(|member| !member.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::mail::Field;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_person_survives_a_list(name in "[A-Z]( ?[a-zé,.@\"\\\\():]{1,12}){0,12}") {
            let (person, mut field) = (Person { name: name.into(), email: "a@example.invalid".into() }, b"To: ".to_vec());
            write_person(&person, Some(b"UTF-8"), &mut field);
            let list = [&Field::first_in(&field).unwrap().value()[..], b", b@example.invalid"].concat();
            let members = split_addresses(&list);
            let read = parse_person(members[0]);
            prop_assert_eq!(members.len(), 2);
            prop_assert_eq!(Person { name: words::decode_raw(&read.name).into(), ..read }, person);
        }
    }
}
