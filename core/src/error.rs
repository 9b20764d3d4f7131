//! The one error type: what is wrong, where, and what to do next.

use std::fmt::{self, Display, Write as _};
use std::io;
use std::path::Path;

use bstr::ByteSlice;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller may want to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The arguments make no sense.
    Usage,
    /// Input that breaks its format.
    Invalid,
    /// An object, ref or repository that is not there.
    Missing,
    /// A request that would lose data, or that needs something unsupported.
    Refused,
    /// The reader of our output went away.
    ClosedPipe,
    /// The operating system failed us.
    Io,
}

#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    hint: Option<String>,
}

impl Error {
    fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Box::new(Details { kind, message: message.to_string(), hint: None }))
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub fn missing(message: impl Display) -> Self {
        Self::new(ErrorKind::Missing, message)
    }

    pub fn refused(message: impl Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    /// Keeps a library's message, with its causes, and leaves its type out of our API.
    pub(crate) fn foreign(error: impl std::error::Error) -> Self {
        let mut message = error.to_string();
        for cause in std::iter::successors(error.source(), |cause| cause.source()) {
            let _ = write!(message, ": {cause}");
        }
        Self::invalid(printable(message))
    }

    /// Puts a place in front of the message. The outermost place comes first.
    #[must_use]
    pub fn at(mut self, place: impl Display) -> Self {
        self.0.message = format!("{place}: {}", self.0.message);
        self
    }

    /// Says what to do next, unless a more specific hint is already there.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Display) -> Self {
        self.0.hint.get_or_insert_with(|| hint.to_string());
        self
    }

    /// Adds another way out to any hint that is there.
    #[must_use]
    pub(crate) fn with_further_hint(mut self, hint: &str) -> Self {
        self.0.hint = Some(match self.0.hint.take() {
            Some(first) if first.contains(hint) => first,
            Some(first) => format!("{first}; or {hint}"),
            None => hint.to_owned(),
        });
        self
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours,
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Self::new(ErrorKind::ClosedPipe, error),
            Err(error) => Self::new(ErrorKind::Io, error),
        }
    }
}

/// Names the file that a failed operation was about.
pub trait AtPath<T> {
    fn at_path(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> AtPath<T> for Result<T, E> {
    fn at_path(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().at(printable_path(path)))
    }
}

/// Text from a source, made safe for a terminal: controls and invalid UTF-8 are escaped.
pub fn printable(text: impl AsRef<[u8]>) -> String {
    let mut shown = String::new();
    for chunk in ByteSlice::utf8_chunks(text.as_ref()) {
        for letter in chunk.valid().chars() {
            let reorders_text = matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if letter.is_control() || reorders_text {
                shown.extend(letter.escape_default());
            } else {
                shown.push(letter);
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown
}

pub fn printable_path(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}

/// The start of a line of input, for quoting in a message.
pub fn excerpt(text: &[u8]) -> String {
    const LONGEST: usize = 160;
    match text.get(..LONGEST) {
        Some(start) => printable(start) + "...",
        None => printable(text),
    }
}
