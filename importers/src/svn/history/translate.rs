//! The optional translations of properties into files and content.

use bstr::ByteSlice;
use git_ferry_core::Result;
use git_ferry_core::convert::Plan;
use git_ferry_core::object::Objects;
use git_ferry_core::quote::Quoting;

use crate::svn::forest::{Forest, NodeId};
use crate::svn::journal::{Journal, Props, Revision};
use crate::svn::settings::{EXPAND_KEYWORDS, GITATTRIBUTES, GITIGNORE, INLINE_EXTERNALS, KEEP_EMPTY_FOLDERS};

const LONGEST_KEYWORD: usize = 255;

#[derive(Clone, Copy)]
pub(super) struct Translations {
    pub gitignore: bool,
    pub gitattributes: bool,
    pub placeholders: bool,
    pub keywords: bool,
    pub externals: bool,
}

impl Translations {
    pub fn of(plan: &Plan) -> Self {
        let [gitignore, gitattributes, placeholders, keywords, externals] =
            [GITIGNORE, GITATTRIBUTES, KEEP_EMPTY_FOLDERS, EXPAND_KEYWORDS, INLINE_EXTERNALS]
                .map(|setting| plan.flag(setting));
        Self { gitignore, gitattributes, placeholders, keywords, externals }
    }
}

/// The name of a file that a translation may make, with its content if this folder needs it.
type Generated = (&'static str, Option<Vec<u8>>);

pub(super) fn generated_files(
    folder: NodeId,
    translations: Translations,
    journal: &Journal,
    forest: &Forest,
    objects: &impl Objects,
) -> Result<Vec<Generated>> {
    let mut files = Vec::new();
    let if_any = |content: Vec<u8>| (!content.is_empty()).then_some(content);
    if translations.gitignore {
        files.push((".gitignore", if_any(gitignore(journal.props(forest.node(folder).props), objects)?)));
    }
    if translations.gitattributes {
        files.push((".gitattributes", if_any(gitattributes(folder, journal, forest, objects)?)));
    }
    if translations.placeholders {
        let is_empty = forest.children(folder).next().is_none() && files.iter().all(|(_, content)| content.is_none());
        files.push((".gitkeep", is_empty.then(Vec::new)));
    }
    Ok(files)
}

/// `svn:ignore` is for the folder itself, and `svn:global-ignores` for all below it too.
fn gitignore(props: &Props, objects: &impl Objects) -> Result<Vec<u8>> {
    let (local, global) = (props.read("svn:ignore", objects)?, props.read("svn:global-ignores", objects)?);
    // Subversion matches names, so a pattern with a slash never matches.
    let can_match = |pattern: &&[u8]| !pattern.is_empty() && !pattern.contains(&b'/');
    let local = local
        .split(|byte| b"\r\n".contains(byte))
        .map(<[u8]>::trim_ascii)
        .filter(can_match)
        .map(|pattern| [b"/", pattern, b"\n"].concat());
    let escape = |pattern: &[u8]| if matches!(pattern, [b'#' | b'!', ..]) { &b"\\"[..] } else { b"" };
    let global = global
        .split(u8::is_ascii_whitespace)
        .filter(can_match)
        .map(|pattern| [escape(pattern), pattern, b"\n"].concat());
    Ok(local.chain(global).flatten().collect())
}

fn gitattributes(folder: NodeId, journal: &Journal, forest: &Forest, objects: &impl Objects) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    for (name, child) in forest.sorted_children(folder).into_iter().filter(|(_, child)| !forest.is_folder(*child)) {
        // With `auto`, Git leaves alone a blob that has CRLF, as these may.
        let attributes = match journal.props(forest.node(child).props).read("svn:eol-style", objects)?.trim_ascii() {
            b"native" => " text=auto\n",
            b"LF" => " text=auto eol=lf\n",
            b"CRLF" => " text=auto eol=crlf\n",
            b"CR" => " -text\n",
            _ => continue,
        };
        let escaped = name.iter().flat_map(|&byte| b"*?[\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]));
        let pattern: Vec<u8> = b"/".iter().copied().chain(escaped).collect();
        if pattern.contains(&b' ') {
            Quoting::KeepHighBytes.write_quoted(&pattern, &mut text)
        } else {
            Quoting::KeepHighBytes.write(&pattern, &mut text)
        }
        text.extend_from_slice(attributes.as_bytes());
    }
    Ok(text)
}

/// Expands the `wanted` keywords as a checkout in UTC would. `$HeadURL$` has no meaning here, and stays.
pub(super) fn with_keywords(mut text: &[u8], wanted: &[u8], name: &[u8], changed: &Revision) -> Vec<u8> {
    let date = |format: &str| changed.time().map_or(String::new(), |time| time.strftime(format).to_string());
    let id = [name, format!(" {} {} ", changed.number, date("%F %TZ")).as_bytes(), &changed.author].concat();
    let keywords: [(&[&str], Vec<u8>); 4] = [
        (&["LastChangedRevision", "Revision", "Rev"], changed.number.to_string().into()),
        (&["LastChangedDate", "Date"], date("%F %T +0000 (%a, %d %b %Y)").into()),
        (&["LastChangedBy", "Author"], changed.author.to_vec()),
        (&["Id"], id),
    ];
    let is_wanted = |spellings: &[&str]| {
        wanted
            .split(u8::is_ascii_whitespace)
            .any(|word| spellings.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes())))
    };
    let expand = |inside: &[u8]| {
        let (keyword, old) = inside.split_at(inside.find_byte(b':').unwrap_or(inside.len()));
        let (_, value) = keywords
            .iter()
            .find(|(spellings, _)| spellings.iter().any(|it| it.as_bytes() == keyword) && is_wanted(spellings))?;
        Some(match old {
            // `$Rev::     $` keeps its width, and marks a cut with #.
            [b':', b':', b' ', field @ .., b' ' | b'#'] => {
                let padded: Vec<u8> = value.iter().copied().chain(std::iter::repeat(b' ')).take(field.len()).collect();
                [keyword, b":: ", &padded, if value.len() > field.len() { b"#" } else { b" " }].concat()
            }
            [] | [b':'] | [b':', b' '] | [b':', b' ', .., b' '] => {
                [keyword, b": ", value, if value.is_empty() { b"" } else { b" " }].concat()
            }
            _ => return None,
        })
    };
    let mut expanded = Vec::with_capacity(text.len() + 128);
    while let Some(dollar) = text.find_byte(b'$') {
        expanded.extend_from_slice(&text[..=dollar]);
        text = &text[dollar + 1..];
        let end =
            text.iter().take(LONGEST_KEYWORD).position(|byte| b"$\r\n".contains(byte)).filter(|&end| text[end] == b'$');
        if let Some((end, replacement)) = end.and_then(|end| Some((end, expand(&text[..end])?))) {
            expanded.extend(replacement.into_iter().chain(*b"$"));
            text = &text[end + 1..];
        }
    }
    [&expanded, text].concat()
}
