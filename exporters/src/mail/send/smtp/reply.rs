//! A server's reply to one command (RFC 5321, 4.2): a code, and one or more lines of text.

use std::fmt;
use std::io::{self, BufRead, Read};

use bstr::ByteSlice;
use git_ferry_core::{excerpt, printable};

/// The RFC allows 512 bytes, and a login challenge 12,288. The bounds only keep memory finite.
const LONGEST_LINE: u64 = 64 << 10;
const MOST_LINES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: u16,
    /// Without their codes, and safe for a terminal.
    pub lines: Vec<String>,
}

impl Reply {
    /// Reads up to the first line that has no hyphen after its code.
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut lines: Vec<String> = Vec::new();
        while lines.len() < MOST_LINES {
            let line = read_line(input)?;
            let Some(code) = code_of(&line) else {
                return Err(malformed(format!("the server's answer is not SMTP: '{}'", excerpt(&line))));
            };
            lines.push(printable(line.get(4..).unwrap_or_default()));
            if line.get(3) != Some(&b'-') {
                return Ok(Self { code, lines });
            }
        }
        Err(malformed(format!("the server's reply has more than {MOST_LINES} lines")))
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.code)
    }

    pub fn is_temporary_failure(&self) -> bool {
        (400..500).contains(&self.code)
    }

    pub fn is_permanent_failure(&self) -> bool {
        (500..600).contains(&self.code)
    }

    /// The server is closing the connection. This may be the reply to any command.
    pub fn is_closing(&self) -> bool {
        self.code == 421
    }

    /// Whether this reply to `RCPT` may mean that the transaction is full (RFC 5321, 4.5.3.1.10).
    ///
    /// Old servers say 552. Both codes also tell of a full mailbox, which an enhanced code `X.2.Y` gives away.
    pub fn is_too_many_recipients(&self) -> bool {
        let is_about_mailbox = self.lines.iter().any(|line| line.starts_with("4.2.") || line.starts_with("5.2."));
        matches!(self.code, 452 | 552) && !is_about_mailbox
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.code, self.lines.join(" "))
    }
}

/// One line, without its end.
fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line: Vec<u8> = Vec::new();
    input.take(LONGEST_LINE).read_until(b'\n', &mut line)?;
    if line.ends_with(b"\n") {
        return Ok(line.trim_end_with(|letter| letter == '\r' || letter == '\n').to_vec());
    }
    if line.len() as u64 == LONGEST_LINE {
        return Err(malformed(format!("a line of the server's reply is longer than {LONGEST_LINE} bytes")));
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

fn code_of(line: &[u8]) -> Option<u16> {
    let (digits, rest) = line.split_at_checked(3)?;
    if !digits.iter().all(u8::is_ascii_digit) || !matches!(rest.first(), None | Some(b' ' | b'-')) {
        return None;
    }
    digits.to_str().ok()?.parse().ok()
}

fn malformed(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_reply_ends_at_its_last_line_and_a_cut_one_is_an_error(
            code in 200..600u16,
            lines in prop::collection::vec("[ -~]{0,20}", 1..5),
            cut: prop::sample::Index,
        ) {
            let mut text = String::new();
            for (position, line) in lines.iter().enumerate() {
                let separator = if position + 1 == lines.len() { ' ' } else { '-' };
                text += &format!("{code}{separator}{line}\r\n");
            }
            prop_assert!(Reply::read(&mut &text.as_bytes()[..cut.index(text.len())]).is_err());

            text += "221\n";
            let mut input = text.as_bytes();
            prop_assert_eq!(Reply::read(&mut input).unwrap(), Reply { code, lines });
            prop_assert_eq!(Reply::read(&mut input).unwrap().code, 221);
        }
    }
}
