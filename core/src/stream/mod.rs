//! The parts of the fast-import stream that both its reader and its writer need.

mod exact;
mod ident;
mod marks;

pub use exact::{Annotation, Original};
pub use ident::{Zones, check_raw_date, portable_ident, split_ident};
pub use marks::{Mark, read_marks, write_marks};

/// Why a stream cannot hold a file of this name, if it cannot.
pub fn name_fault(name: &[u8]) -> Option<&'static str> {
    match name {
        b"" => Some("an empty component"),
        b"." | b".." => Some("a component that is . or .."),
        _ if name.contains(&b'/') => Some("a slash inside a name"),
        _ => None,
    }
}
