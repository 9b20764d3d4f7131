//! How a store spells the names of its files, so that any file system can hold them.

use bstr::ByteSlice;
use git_ferry_core::HashKind;

/// Past this, a name is shortened and made unique by its hash.
const LONGEST_NAME: usize = 120;
const SHORT_FOLDER: usize = 8;
const SHORT_FOLDERS: usize = 68;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spelling {
    Plain,
    Store,
    Fncache,
    Dotencode,
}

impl Spelling {
    /// `name` is like `data/README.i`.
    pub fn of(self, name: &[u8]) -> Vec<u8> {
        let name = with_marked_folders(name);
        let spelled = match self {
            Self::Plain => return name,
            Self::Store => return escaped(&name, true),
            Self::Fncache | Self::Dotencode => self.parts(&escaped(&name, true)).join(&b'/'),
        };
        if spelled.len() > LONGEST_NAME { self.hashed(&name) } else { spelled }
    }

    /// Escapes what Windows reserves: device names, and dots and spaces at the ends.
    fn parts(self, name: &[u8]) -> Vec<Vec<u8>> {
        let mend = |part: &[u8]| {
            let is_device = matches!(
                part.split_str(".").next().unwrap_or_default(),
                b"aux" | b"con" | b"prn" | b"nul" | [b'c', b'o', b'm', b'1'..=b'9'] | [b'l', b'p', b't', b'1'..=b'9']
            );
            let is_reserved = |at: usize, byte: u8| {
                let is_at_end = at + 1 == part.len() || at == 0 && self == Self::Dotencode;
                is_at_end && b". ".contains(&byte) || at == 2 && is_device
            };
            let mut mended = Vec::with_capacity(part.len());
            for (at, &byte) in part.iter().enumerate() {
                if is_reserved(at, byte) { push_hex(byte, &mut mended) } else { mended.push(byte) }
            }
            mended
        };
        name.split_str("/").map(mend).collect()
    }

    fn hashed(self, name: &[u8]) -> Vec<u8> {
        let below_top = name.split_once_str("/").map_or(name, |(_, rest)| rest);
        let mut folders = self.parts(&escaped(below_top, false));
        let file = folders.pop().unwrap_or_default();
        let mut short = Vec::new();
        for mut folder in folders {
            folder.truncate(SHORT_FOLDER);
            folder.last_mut().filter(|last| b". ".contains(last)).into_iter().for_each(|last| *last = b'_');
            if short.len() + folder.len() > SHORT_FOLDERS {
                break;
            }
            short.extend(folder.into_iter().chain(*b"/"));
        }
        let has_stem = |&dot: &usize| file[..dot].iter().any(|&byte| byte != b'.');
        let extension = file.rfind_byte(b'.').filter(has_stem).map_or(&[][..], |dot| &file[dot..]);
        let hash = HashKind::Sha1.checksum(name).to_string();
        let room = LONGEST_NAME.saturating_sub("dh/".len() + short.len() + hash.len() + extension.len());
        [b"dh/", &short[..], &file[..room.min(file.len())], hash.as_bytes(), extension].concat()
    }
}

/// A folder must not have the name of a revlog.
pub(super) fn with_marked_folders(name: &[u8]) -> Vec<u8> {
    let mut marked = Vec::with_capacity(name.len());
    for part in name.split_inclusive(|&byte| byte == b'/') {
        marked.extend_from_slice(part);
        if [".i/", ".d/", ".hg/"].iter().any(|ending| part.ends_with_str(ending)) {
            marked.pop();
            marked.extend_from_slice(b".hg/");
        }
    }
    marked
}

fn escaped(name: &[u8], keeps_case: bool) -> Vec<u8> {
    let mut out = Vec::with_capacity(name.len() + 8);
    for &byte in name {
        match byte {
            ..b' ' | b'~'.. | b'\\' | b':' | b'*' | b'?' | b'"' | b'<' | b'>' | b'|' => push_hex(byte, &mut out),
            b'A'..=b'Z' | b'_' if keeps_case => out.extend([b'_', byte.to_ascii_lowercase()]),
            _ => out.push(byte.to_ascii_lowercase()),
        }
    }
    out
}

fn push_hex(byte: u8, out: &mut Vec<u8>) {
    out.extend(format!("~{byte:02x}").bytes());
}
