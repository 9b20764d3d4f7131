//! Which paths stay, and where they go. The meanings are git-filter-repo's.
//!
//! Rules apply in order, so one that chooses sees the name that earlier ones have given.

use std::borrow::Cow;

use bstr::{BString, ByteSlice};

use super::matcher::{Matcher, Notation, Reading};
use super::removal::Usage;
use super::settings::{self, *};
use crate::convert::{InjectedBug, Plan, Setting};
use crate::error::{Error, Result, excerpt, printable};

const ARROW: &str = "==>";

enum Rule {
    /// A file, or a folder with all in it.
    ChoosePath(BString),
    ChooseMatch(Matcher),
    MovePath {
        old: BString,
        new: BString,
    },
    MoveMatch(Matcher),
}

/// A flag, or a line of a file. One may stand for several rules.
struct Given {
    usage: Usage,
    rules: Vec<Rule>,
}

pub(super) struct PathRules {
    given: Vec<Given>,
    pub is_inverted: bool,
    uses_base_name: bool,
}

/// In the order in which a plan's keys apply.
const KEYS: [Setting; 7] = [PATH, PATH_GLOB, PATH_REGEX, SUBDIRECTORY, PATH_RENAME, TO_SUBDIRECTORY, PATH_RULE];

/// What a flag means, as lines of a file of rules. In a flag that chooses, `==>` is plain text.
fn as_lines(key: &str, text: &str) -> Vec<String> {
    let folder = text.trim_end_matches('/');
    if key == PATH.key && text.contains(ARROW) {
        let glob = text.replace('[', "[[]").replace('*', "[*]").replace('?', "[?]");
        as_lines(PATH_GLOB.key, &glob)
    } else if key == PATH.key {
        vec![format!("literal:{text}")]
    } else if key == PATH_GLOB.key {
        let globs = [text.to_owned()].into_iter().chain(glob_for_contents(text.as_bytes()).map(|it| it.to_string()));
        globs.map(|glob| format!("glob:{}", glob.replace(ARROW, "=[=]>"))).collect()
    } else if key == PATH_REGEX.key {
        vec![format!("regex:{}", text.replace(ARROW, r"=\x3d>"))]
    } else if key == SUBDIRECTORY.key {
        vec![format!("literal:{folder}/"), format!("literal:{folder}/==>")]
    } else if key == PATH_RENAME.key {
        text.split_once(':').map(|(old, new)| format!("literal:{old}==>{new}")).into_iter().collect()
    } else if key == TO_SUBDIRECTORY.key {
        vec![format!("literal:==>{folder}/")]
    } else {
        vec![text.into()]
    }
}

/// A glob that matches a folder chooses what is in it.
fn glob_for_contents(glob: &[u8]) -> Option<BString> {
    (!glob.ends_with(b"*")).then(|| [glob.trim_end_with(|it| it == '/'), b"/*"].concat().into())
}

/// The key and texts under which a flag keeps its place after those that `plan` has, if its own key would not.
pub(in crate::convert) fn in_order(plan: &Plan, key: &str, text: &str) -> Option<(&'static str, Vec<String>)> {
    let rank = KEYS.iter().position(|it| it.key == key)?;
    // Among themselves, choices have no order.
    let is_late = KEYS[rank.max(2) + 1..].iter().any(|&later| plan.flag(later));
    let lines = as_lines(key, text);
    (is_late && !lines.is_empty()).then_some((PATH_RULE.key, lines))
}

fn covers(start: &[u8], path: &[u8]) -> bool {
    path.strip_prefix(start).is_some_and(|rest| matches!(rest, [] | [b'/', ..]) || matches!(start, [] | [.., b'/']))
}

pub(super) fn file_name(path: &[u8]) -> &[u8] {
    &path[folder_of(path).len()..]
}

/// With its slash. It is empty for a file at the root.
pub(super) fn folder_of(path: &[u8]) -> &[u8] {
    &path[..path.rfind_byte(b'/').map_or(0, |slash| slash + 1)]
}

fn checked_path(path: &[u8]) -> Result<BString> {
    let mut names = path.trim_end_with(|it| it == '/').split_str("/");
    if !path.is_empty() && names.any(|name| matches!(name, b"" | b"." | b"..")) {
        return Err(Error::usage("a path starts at the root of the repository, without / or ./ or .."));
    }
    Ok(path.into())
}

fn parse(line: &[u8], reading: Reading) -> Result<Vec<Rule>> {
    let (old, new) = line.rsplit_once_str(ARROW).map_or((line, None), |(old, new)| (old, Some(new)));
    let rule = match (old.split_once_str(":").unwrap_or_default(), new) {
        ((b"regex", regex), None) => Rule::ChooseMatch(Matcher::new(Notation::Regex, regex, b"", reading)?),
        ((b"regex", regex), Some(new)) => Rule::MoveMatch(Matcher::new(Notation::Regex, regex, new, reading)?),
        ((b"glob", glob), None) => {
            let mut globs: Vec<BString> = vec![glob.into()];
            if reading != Reading::FirstRelease {
                globs.extend(glob_for_contents(glob));
            }
            let rule = |glob: &BString| Matcher::new(Notation::GlobForPath, glob, b"", reading).map(Rule::ChooseMatch);
            return globs.iter().map(rule).collect();
        }
        ((b"glob", _), Some(_)) => return Err(Error::usage("a glob cannot be renamed; use regex:")),
        (_, new) => match (old.strip_prefix(b"literal:").unwrap_or(old), new) {
            (old, None) => Rule::ChoosePath(checked_path(old)?),
            (old @ [.., one], Some(new @ [.., other])) if (*one == b'/') != (*other == b'/') => {
                let both = format!("'{}' and '{}'", excerpt(old), excerpt(new));
                return Err(Error::usage(format!("of {both}, both or neither must end in a slash")));
            }
            (old, Some(new)) => Rule::MovePath { old: checked_path(old)?, new: checked_path(new)? },
        },
    };
    Ok(vec![rule])
}

/// Blanks around a line may be part of a name, as for git-filter-repo, or stray. A path or glob is tried both ways.
fn parse_from_file(line: &[u8], reading: Reading) -> Result<Vec<Rule>> {
    let trimmed = line.trim_ascii();
    if trimmed == line || reading == Reading::FirstRelease {
        return parse(trimmed, reading);
    }
    if trimmed.starts_with(b"regex:") {
        return parse(line.trim_ascii_start(), reading);
    }
    let mut rules = parse(trimmed, reading)?;
    if !line.contains_str(ARROW) {
        rules.extend(parse(line, reading).unwrap_or_default());
    }
    Ok(rules)
}

impl Rule {
    fn chooses(&self) -> bool {
        matches!(self, Self::ChoosePath(_) | Self::ChooseMatch(_))
    }
}

impl PathRules {
    pub fn of(plan: &Plan, reading: Reading) -> Result<Self> {
        let mut given: Vec<Given> = Vec::new();
        for setting in KEYS {
            let mut implied: Option<BString> = None;
            for text in plan.list(setting) {
                // `in_order` writes a glob as two rules, of which the first says it all.
                if setting.key == PATH_RULE.key
                    && reading != Reading::FirstRelease
                    && implied.take().is_some_and(|it| it == **text)
                {
                    continue;
                }
                implied = if text.starts_with("glob:") { glob_for_contents(text.as_bytes()) } else { None };
                let name = format!("{} '{}'", setting.key, excerpt(text.as_bytes()));
                let rules = Self::rules_of_flag(setting, text, reading).map_err(|error| error.at(&name))?;
                given.push(Given { usage: Usage::of(name), rules });
            }
        }
        settings::read(plan, PATHS_FROM_FILE, |text| {
            for (number, line) in lines_that_count(text) {
                let rules = parse_from_file(line, reading).map_err(|error| error.at(format!("line {number}")))?;
                given.push(Given { usage: Usage::of(format!("paths-from-file rule on line {number}")), rules });
            }
            Ok(())
        })?;
        let all = Self { given, is_inverted: plan.flag(INVERT_PATHS), uses_base_name: plan.flag(USE_BASE_NAME) };
        if all.is_inverted && !all.chooses() {
            return Err(Error::usage("invert-paths needs the paths to remove").with_hint("name them with --path"));
        }
        Ok(all)
    }

    fn rules_of_flag(setting: Setting, text: &str, reading: Reading) -> Result<Vec<Rule>> {
        let mut lines = as_lines(setting.key, text);
        if lines.is_empty() {
            return Err(Error::usage("write it as OLD:NEW"));
        }
        if setting.key == PATH_GLOB.key && reading != Reading::FirstRelease {
            lines.truncate(1);
        }
        let mut rules: Vec<Rule> = Vec::new();
        for line in lines {
            rules.extend(parse(line.as_bytes(), reading)?);
        }
        Ok(rules)
    }

    fn rules(&self) -> impl Iterator<Item = (&Usage, &Rule)> {
        self.given.iter().flat_map(|given| given.rules.iter().map(|rule| (&given.usage, rule)))
    }

    pub fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    pub fn usage(&self) -> impl Iterator<Item = &Usage> {
        self.given.iter().map(|given| &given.usage)
    }

    pub fn matchers(&self) -> impl Iterator<Item = (&Usage, &Matcher)> {
        self.rules().filter_map(|(usage, rule)| match rule {
            Rule::ChooseMatch(matcher) | Rule::MoveMatch(matcher) => Some((usage, matcher)),
            Rule::ChoosePath(_) | Rule::MovePath { .. } => None,
        })
    }

    fn chooses(&self) -> bool {
        self.rules().any(|(_, rule)| rule.chooses())
    }

    pub fn moves(&self) -> bool {
        self.rules().any(|(_, rule)| !rule.chooses())
    }

    /// Where a file goes, if it stays.
    pub fn destination<'p>(&self, path: &'p [u8]) -> Result<Option<Cow<'p, [u8]>>> {
        if InjectedBug::ReshapingDropsFile.is_active() && path.ends_with(b".c") {
            return Ok(None);
        }
        self.follow(path, Usage::record)
    }

    /// As [`Self::destination`], for a path that need not be in the history. No rule counts as having matched.
    pub fn would_put<'p>(&self, path: &'p [u8]) -> Result<Option<Cow<'p, [u8]>>> {
        self.follow(path, |_| {})
    }

    fn follow<'p>(&self, start: &'p [u8], on_match: impl Fn(&Usage)) -> Result<Option<Cow<'p, [u8]>>> {
        let mut path = Cow::Borrowed(start);
        let mut is_chosen = !self.chooses();
        for (usage, rule) in self.rules() {
            let name = if self.uses_base_name { file_name(&path) } else { &path };
            let place = |error: Error| error.at(&usage.rule).at(printable(start));
            match rule {
                Rule::ChoosePath(chosen) if covers(chosen, name) => is_chosen = true,
                Rule::ChooseMatch(_) if is_chosen && usage.has_matched() => continue,
                Rule::ChooseMatch(matcher) if matcher.is_match(name).map_err(place)? => is_chosen = true,
                Rule::MovePath { old, new } if covers(old, &path) => {
                    path = [new, &path[old.len()..]].concat().trim_start_with(|it| it == '/').to_vec().into();
                }
                Rule::MoveMatch(matcher) => match matcher.replace_all(&path).map_err(place)? {
                    Some(moved) => path = moved.into(),
                    None => continue,
                },
                _ => continue,
            }
            on_match(usage);
        }
        Ok((is_chosen != self.is_inverted).then_some(path))
    }

    /// Whether all in `folder` stays, or nothing does. `None` if that depends on the file. It ends in a slash.
    pub fn keeps_whole(&self, folder: &[u8]) -> Option<bool> {
        // Once a rule may have moved some of its files, its name says nothing about them.
        let mut is_name_known = !self.uses_base_name;
        let mut depends_on_file = false;
        for (usage, rule) in self.rules() {
            match rule {
                Rule::ChoosePath(chosen) if is_name_known && covers(chosen, folder) => {
                    usage.record();
                    return Some(!self.is_inverted);
                }
                Rule::ChoosePath(chosen) if is_name_known => depends_on_file |= chosen.starts_with(folder),
                Rule::ChoosePath(_) | Rule::ChooseMatch(_) => depends_on_file = true,
                Rule::MovePath { old, .. } if !covers(old, folder) && !old.starts_with(folder) => {}
                Rule::MovePath { .. } | Rule::MoveMatch(_) => is_name_known = false,
            }
        }
        (!depends_on_file).then_some(self.is_inverted || !self.chooses())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_holds_for_a_folder_holds_for_its_files(
            lines in prop::collection::vec("[ab](/[ab])?(==>[ab](/[ab])?)?|[ab]/(==>)?", 1..4),
            (folder, file, is_inverted) in ("([ab]/){0,2}", "[ab](/[ab])?", any::<bool>()),
        ) {
            let given = |line: &String| Given { usage: Usage::of(line.clone()), rules: parse(line.as_bytes(), Reading::Python).unwrap() };
            let mut all = PathRules { given: lines.iter().map(given).collect(), is_inverted, uses_base_name: false };
            all.is_inverted &= all.chooses();
            let stays = all.destination(format!("{folder}{file}").as_bytes()).unwrap().is_some();
            prop_assert!(all.keeps_whole(folder.as_bytes()).is_none_or(|whole| whole == stays));
        }
    }
}
