//! The syntax of a configuration file, as git-config(1) gives it, and of booleans and integers.

use bstr::{BString, ByteSlice};

use crate::error::{Error, Result};

/// One `name = value` with its section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// In lower case.
    pub section: String,
    /// Letter case counts here, and nowhere else in a key.
    pub subsection: Option<BString>,
    /// In lower case.
    pub name: String,
    /// `None` for a name that stands alone, which means true.
    pub value: Option<BString>,
}

/// `section.name` or `section.subsection.name`, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    pub section: &'a [u8],
    pub subsection: Option<&'a [u8]>,
    pub name: &'a [u8],
}

impl<'a> Key<'a> {
    pub fn parse(key: &'a [u8]) -> Self {
        let (header, name) = key.rsplit_once_str(".").unwrap_or((b"", key));
        match header.split_once_str(".") {
            Some((section, subsection)) => Self { section, subsection: Some(subsection), name },
            None => Self { section: header, subsection: None, name },
        }
    }

    pub fn with_value(self, value: Option<BString>) -> Entry {
        Entry {
            section: self.section.to_str_lossy().to_ascii_lowercase(),
            subsection: self.subsection.map(BString::from),
            name: self.name.to_str_lossy().to_ascii_lowercase(),
            value,
        }
    }

    pub fn names(self, entry: &Entry) -> bool {
        self.name.eq_ignore_ascii_case(entry.name.as_bytes())
            && self.section.eq_ignore_ascii_case(entry.section.as_bytes())
            && self.subsection == entry.subsection.as_ref().map(|subsection| subsection.as_bytes())
    }
}

/// The entries of one file, in order.
pub(crate) fn parse(text: &[u8]) -> Result<Vec<Entry>> {
    let text: Vec<u8> = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text).replace("\r\n", "\n");
    let mut parser = Parser { rest: &text };
    parser.entries().ok_or_else(|| {
        let read: &[u8] = &text[..text.len() - parser.rest.len()];
        let line: usize = read.strip_suffix(b"\n").unwrap_or(read).find_iter("\n").count() + 1;
        Error::invalid(format!("bad config line {line}")).with_hint("correct or remove that line")
    })
}

/// Each method gives `None` where the syntax is broken, and leaves `rest` there.
struct Parser<'a> {
    rest: &'a [u8],
}

impl<'a> Parser<'a> {
    fn entries(&mut self) -> Option<Vec<Entry>> {
        let mut entries: Vec<Entry> = Vec::new();
        let mut header: Vec<u8> = Vec::new();
        loop {
            self.take_while(|byte| byte.is_ascii_whitespace());
            match self.rest.first() {
                None => return Some(entries),
                Some(b'#' | b';') => self.skip_comment(),
                Some(b'[') => header = self.header()?,
                Some(letter) if letter.is_ascii_alphabetic() => {
                    let name: &[u8] = self.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
                    let value: Option<BString> = self.assignment()?;
                    entries.push(Key::parse(&[&header, &b"."[..], name].concat()).with_value(value));
                }
                Some(_) => return self.next().and(None),
            }
        }
    }

    /// `[section "subsection"]` as `section.subsection`.
    fn header(&mut self) -> Option<Vec<u8>> {
        self.expect(b'[')?;
        let section: &[u8] = self.take_while(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
        let mut header: Vec<u8> = section.to_ascii_lowercase();
        if !self.take_while(is_blank).is_empty() {
            self.expect(b'"')?;
            header.push(b'.');
            loop {
                match self.next_in_line()? {
                    b'"' => break,
                    b'\\' => header.push(self.next_in_line()?),
                    byte => header.push(byte),
                }
            }
        }
        self.expect(b']')?;
        (!header.is_empty()).then_some(header)
    }

    /// What follows a name: nothing, or `=` and a value.
    fn assignment(&mut self) -> Option<Option<BString>> {
        self.take_while(is_blank);
        match self.rest.first() {
            None | Some(b'\n' | b'#' | b';') => Some(None),
            Some(_) => {
                self.expect(b'=')?;
                self.value().map(Some)
            }
        }
    }

    fn value(&mut self) -> Option<BString> {
        let mut value: Vec<u8> = Vec::new();
        // Blanks outside quotes count only if something follows them.
        let mut length_without_blanks: usize = 0;
        let mut is_quoted = false;
        while let Some(byte) = self.next_in_line() {
            match byte {
                b'#' | b';' if !is_quoted => {
                    self.skip_comment();
                    break;
                }
                _ if is_blank(byte) && !is_quoted => {
                    if !value.is_empty() {
                        value.push(byte);
                    }
                    continue;
                }
                b'"' => is_quoted = !is_quoted,
                b'\\' => match self.next() {
                    None | Some(b'\n') => {}
                    Some(b'n') => value.push(b'\n'),
                    Some(b't') => value.push(b'\t'),
                    Some(b'b') => value.push(b'\x08'),
                    Some(escaped @ (b'"' | b'\\')) => value.push(escaped),
                    Some(_) => return None,
                },
                _ => value.push(byte),
            }
            length_without_blanks = value.len();
        }
        value.truncate(length_without_blanks);
        (!is_quoted).then(|| value.into())
    }

    fn skip_comment(&mut self) {
        self.take_while(|byte| byte != b'\n');
    }

    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let length: usize = self.rest.iter().take_while(|&&byte| is_wanted(byte)).count();
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        taken
    }

    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn next_in_line(&mut self) -> Option<u8> {
        self.next().filter(|&byte| byte != b'\n')
    }

    fn expect(&mut self, wanted: u8) -> Option<()> {
        (self.next()? == wanted).then_some(())
    }
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r')
}

/// A word for true or false, or a number.
pub(super) fn boolean(text: &[u8]) -> Option<bool> {
    match &text.to_ascii_lowercase()[..] {
        b"true" | b"yes" | b"on" => Some(true),
        b"false" | b"no" | b"off" | b"" => Some(false),
        _ => integer(text).map(|number| number != 0),
    }
}

/// Decimal, octal or hexadecimal as in C, with `k`, `m` or `g` applied.
pub(super) fn integer(text: &[u8]) -> Option<i64> {
    let text: String = text.trim_ascii_start().to_str().ok()?.to_ascii_lowercase();
    let (number, shift): (&str, u32) = match text.as_bytes().last()? {
        b'k' => (&text[..text.len() - 1], 10),
        b'm' => (&text[..text.len() - 1], 20),
        b'g' => (&text[..text.len() - 1], 30),
        _ => (&text, 0),
    };
    let sign: i64 = if number.starts_with('-') { -1 } else { 1 };
    let digits: &str = number.strip_prefix(['-', '+']).unwrap_or(number);
    if digits.contains(['-', '+']) {
        return None;
    }
    let magnitude = match digits.strip_prefix("0x") {
        Some(hexadecimal) => i64::from_str_radix(hexadecimal, 16),
        None if digits.starts_with('0') => i64::from_str_radix(digits, 8),
        None => digits.parse(),
    };
    magnitude.ok()?.checked_mul(sign << shift)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn quotes_comments_and_continued_lines_are_read_as_git_reads_them() {
        let text = "\u{feff}[A.B] X = a\tb  \"c;\" \\\n d # note\r\ny\r\n[a \"Q\\\"\"]z=\n";
        let entry = |key: &str, value: Option<&str>| Key::parse(key.as_bytes()).with_value(value.map(BString::from));
        let expected = [entry("a.b.x", Some("a\tb  c;  d")), entry("a.b.y", None), entry("a.Q\".z", Some(""))];
        assert_eq!(parse(text.as_bytes()).unwrap(), expected);
    }

    #[test]
    fn a_fault_is_named_by_its_line() {
        for text in ["[a]\nb = \"open\n", "[a]\nb = \\q\n", "\n[a b]\n", "[a]\n1 = 2\n", "[a]\nb c\n", "\n[]\n"] {
            assert_eq!(parse(text.as_bytes()).unwrap_err().to_string(), "bad config line 2", "{text}");
        }
    }

    #[test]
    fn integers_have_a_base_and_a_unit() {
        let read = ["0x10", "010k", "-2M", "0", "k", "--1", "9999999999999g"].map(|text| integer(text.as_bytes()));
        assert_eq!(read, [Some(16), Some(8192), Some(-2 << 20), Some(0), None, None, None]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_quoted_value_comes_back(value in "[a \t\n\"\\\\#;=\\[é]*") {
            let quoted = value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
            let entries = parse(format!("[a]\nb = \"{quoted}\" \n").as_bytes()).unwrap();
            prop_assert_eq!(entries, [Key::parse(b"a.b").with_value(Some(value.into()))]);
        }

        #[test]
        fn a_line_holds_at_most_one_entry(text in "[ab. \r\n\"\\\\#=\\[\\]]*") {
            prop_assert!(parse(text.as_bytes()).unwrap_or_default().len() <= text.lines().count());
        }
    }
}
