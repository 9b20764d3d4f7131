//! `diff --git` and the lines below it.

use bstr::{BString, ByteSlice};
use git_ferry_core::object::Mode;
use git_ferry_core::quote::unquote;
use git_ferry_core::{Error, Result, excerpt};

use super::names::{is_dev_null, split_name, without_folders};
use super::{Dialect, FilePatch, Lines, Naming, Relation, svn};

#[derive(Clone, Copy)]
enum Field {
    Name(usize),
    Mode(usize),
    /// This side is the only one, and has this mode.
    Only(usize),
    Moved(Relation, usize),
    Score,
    Ids,
}

/// Side 0 is the old one.
const FIELDS: [(&str, Field); 15] = [
    ("--- ", Field::Name(0)),
    ("+++ ", Field::Name(1)),
    ("old mode ", Field::Mode(0)),
    ("new mode ", Field::Mode(1)),
    ("deleted file mode ", Field::Only(0)),
    ("new file mode ", Field::Only(1)),
    ("copy from ", Field::Moved(Relation::Copy, 0)),
    ("copy to ", Field::Moved(Relation::Copy, 1)),
    ("rename from ", Field::Moved(Relation::Rename, 0)),
    ("rename to ", Field::Moved(Relation::Rename, 1)),
    ("rename old ", Field::Moved(Relation::Rename, 0)),
    ("rename new ", Field::Moved(Relation::Rename, 1)),
    ("similarity index ", Field::Score),
    ("dissimilarity index ", Field::Score),
    ("index ", Field::Ids),
];

impl FilePatch<'_> {
    pub fn is_header_field(line: &[u8]) -> bool {
        FIELDS.iter().any(|(start, _)| line.starts_with_str(start))
    }
}

/// `None` if the line stands alone, and so is no header.
pub(super) fn parse<'a>(lines: &mut Lines<'a>, naming: &Naming) -> Result<Option<FilePatch<'a>>> {
    let first = lines.number();
    let is_svn: bool = svn::is_git_section(lines);
    let shared = shared_name(lines.take_after("diff --git ").unwrap_or_default(), naming.levels());
    let shared = shared.and_then(|name| naming.path(&name, 0));
    let (mut file, mut only) = (FilePatch { is_git: true, is_svn, ..FilePatch::default() }, None);
    let mut sides = [file.old.clone(), file.new.clone()];
    while let Some((value, field)) = FIELDS.iter().find_map(|(start, field)| Some((lines.take_after(start)?, *field))) {
        let fault = |what: &str| Error::invalid(format!("{what} on line {}: {}", lines.at, excerpt(value)));
        let mode = |text: &[u8]| read_mode(text).ok_or_else(|| fault("invalid mode"));
        match field {
            Field::Name(side) if is_dev_null(value) || value.contains(&b'\t') && svn::says_nonexistent(value) => {
                only = only.or(Some(1 - side)).filter(|&only| only != side).or(Some(2))
            }
            // Where the side that is absent has a name, GNU patch still creates a file, but only empties one.
            Field::Name(0) if lines.dialect == Dialect::Quilt && only == Some(1) => {}
            Field::Name(1) if lines.dialect == Dialect::Quilt && only == Some(0) && !value.contains(&b'\t') => {
                only = None;
                sides[1].path = sides[0].path.clone();
            }
            Field::Name(side) => {
                let path = naming.path(&split_name(value).0, naming.levels());
                let expected = sides[side].path.as_ref().or(shared.as_ref().filter(|_| only.is_some()));
                if only == Some(1 - side) || expected.is_some_and(|expected| path.as_ref() != Some(expected)) {
                    return Err(fault(&format!("bad git-diff - inconsistent {} filename", ["old", "new"][side])));
                }
                sides[side].path = path;
            }
            Field::Mode(side) => sides[side].mode = Some(mode(value)?),
            Field::Only(side) => (sides[side].mode, only) = (Some(mode(value)?), Some(only.map_or(side, |_| 2))),
            Field::Moved(relation, side) => {
                only = only.or((![Relation::Same, relation].contains(&file.relation)).then_some(2));
                let has_revision: bool = is_svn && relation == Relation::Copy && side == 0;
                let value: &[u8] = if has_revision { svn::without_revision(value) } else { value };
                let name = unquote(value).map_or_else(|_| value.to_vec(), |(_, name)| name);
                (file.relation, sides[side].path) = (relation, naming.path(&name, naming.levels().saturating_sub(1)));
            }
            Field::Score => file.score = value.trim_end_with(|letter| letter == '%').to_str_lossy().parse().ok(),
            // svn writes this line only to give a symlink's mode, and what it puts for the ids are none.
            Field::Ids if is_svn && value.ends_with(b" 120644") => sides[0].mode = Some(Mode::SYMLINK),
            Field::Ids => {
                let (ids, shared_mode) =
                    value.split_once_str(" ").map_or((value, None), |(ids, mode)| (ids, Some(mode)));
                let is_id = |id: &&[u8]| !id.is_empty() && id.iter().all(u8::is_ascii_hexdigit);
                for (side, id) in sides.iter_mut().zip(ids.split_str("..")) {
                    side.id = Some(id).filter(is_id).map(|id| id.to_ascii_lowercase().into());
                }
                sides[0].mode = shared_mode.map(mode).transpose()?.or(sides[0].mode);
            }
        }
        if only == Some(2) || only.is_some() && file.relation != Relation::Same {
            return Err(Error::invalid(format!("inconsistent header lines {first} and {}", lines.at)));
        }
        if let Field::Name(1) = field {
            break;
        }
    }
    let is_binary: bool = lines.peek(0).starts_with(b"Binary file") || lines.peek(0).starts_with(b"GIT binary patch");
    if lines.at == first && shared.is_some() && !is_binary {
        return Ok(None);
    }
    let is_unnamed = sides.iter().all(|side| side.path.is_none());
    for (number, side) in sides.iter_mut().enumerate() {
        side.path = side.path.take().or_else(|| shared.clone().filter(|_| is_unnamed));
        if only == Some(1 - number) {
            side.path = None;
        } else if side.path.is_none() && !is_unnamed {
            return Err(Error::invalid(format!(
                "git diff header lacks filename information (line {})",
                lines.number()
            )));
        } else if side.path.is_none() {
            let levels = naming.levels();
            return Err(Error::invalid(format!(
                "git diff header lacks filename information when removing {levels} leading pathname component{} (line {})",
                if levels == 1 { "" } else { "s" },
                lines.number()
            )));
        }
    }
    [file.old, file.new] = sides;
    if file.relation == Relation::Same && only.is_none() && file.old.path != file.new.path {
        file.relation = Relation::Rename;
    }
    Ok(Some(file))
}

fn read_mode(text: &[u8]) -> Option<Mode> {
    let mode = u32::from_str_radix(text.trim_ascii().to_str().ok()?, 8).ok()?;
    // Very old patches give the permissions alone.
    Some(Mode(if mode & 0o170000 == 0 { mode | 0o100000 } else { mode }).canonical()).filter(|mode| !mode.is_tree())
}

/// The path of `a/PATH b/PATH`. Only their being equal tells where a name with spaces ends.
fn shared_name(both: &[u8], levels: usize) -> Option<BString> {
    let plain = |name: &[u8]| {
        let name = unquote(name).map_or_else(|_| name.to_vec(), |(_, name)| name);
        without_folders(&name, levels).map(BString::from)
    };
    // The prefixes differ in length by little, if at all, so the search starts in the middle.
    let mut spaces: Vec<usize> = both.find_iter(" ").collect();
    spaces.sort_by_key(|space| space.abs_diff(both.len() / 2));
    spaces
        .into_iter()
        .take(64)
        .find_map(|space| plain(&both[..space]).filter(|old| plain(&both[space + 1..]).as_ref() == Some(old)))
}
