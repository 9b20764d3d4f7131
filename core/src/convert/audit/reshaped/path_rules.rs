//! The audit's own reading of the plan's rules for paths. The reshaping has refused any that are malformed.

use std::path::Path;

use bstr::ByteSlice;

use crate::convert::Plan;
use crate::convert::reshape::python_regex::{Pattern, Template};
use crate::error::{AtPath, Result};
use crate::text::plain_lines;

pub(super) struct PathRules {
    rules: Vec<Rule>,
    is_inverted: bool,
    uses_base_name: bool,
}

enum Rule {
    ChoosePath(Vec<u8>),
    ChoosePattern(Pattern),
    MovePath { old: Vec<u8>, new: Vec<u8> },
    MovePattern { old: Pattern, new: Template },
}

impl PathRules {
    pub fn new(plan: &Plan) -> Result<Self> {
        let as_folder = |text: &String| format!("{}/", text.trim_end_matches('/')).into_bytes();
        let mut rules = Vec::new();
        for path in plan.texts_of("path") {
            rules.push(Rule::ChoosePath(path.as_bytes().into()));
        }
        for glob in plan.texts_of("path-glob") {
            rules.extend(Rule::for_glob(glob.as_bytes())?);
        }
        for regex in plan.texts_of("path-regex") {
            rules.push(Rule::ChoosePattern(Pattern::new(regex.as_bytes())?));
        }
        for folder in plan.texts_of("subdirectory-filter") {
            rules.push(Rule::ChoosePath(as_folder(folder)));
            rules.push(Rule::MovePath { old: as_folder(folder), new: Vec::new() });
        }
        for (old, new) in plan.texts_of("path-rename").iter().filter_map(|text| text.split_once(':')) {
            rules.push(Rule::MovePath { old: old.into(), new: new.into() });
        }
        for folder in plan.texts_of("to-subdirectory-filter") {
            rules.push(Rule::MovePath { old: Vec::new(), new: as_folder(folder) });
        }
        for line in plan.texts_of("path-rule") {
            rules.extend(Rule::parse(line.as_bytes())?);
        }
        if let Some(file) = plan.texts_of("paths-from-file").last().map(Path::new) {
            let text = plain_lines(&std::fs::read(file).at_path(file)?);
            for line in text.lines() {
                let trimmed = line.trim_ascii();
                if trimmed.is_empty() || trimmed.starts_with(b"#") {
                    continue;
                }
                // Blanks at the end belong to a regular expression. A path or a glob is tried with and without them.
                let is_regex = trimmed.starts_with(b"regex:");
                rules.extend(Rule::parse(if is_regex { line.trim_ascii_start() } else { trimmed })?);
                if trimmed != line && !is_regex && !line.contains_str("==>") {
                    rules.extend(Rule::parse(line)?);
                }
            }
        }
        Ok(Self { rules, is_inverted: plan.has_key("invert-paths"), uses_base_name: plan.has_key("use-base-name") })
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Where the file at `path` must be afterwards. `None` if it must be gone.
    pub fn new_path(&self, path: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut path = path.to_vec();
        // `None` until a rule chooses. Without any such rule, everything is chosen.
        let mut is_chosen: Option<bool> = None;
        for rule in &self.rules {
            let name = if self.uses_base_name { path.rsplit_str("/").next().unwrap_or_default() } else { &path };
            let was_chosen = is_chosen == Some(true);
            match rule {
                Rule::ChoosePath(chosen) => is_chosen = Some(was_chosen || is_within(name, chosen)),
                Rule::ChoosePattern(pattern) => is_chosen = Some(was_chosen || pattern.is_match(name)?),
                Rule::MovePath { old, new } if is_within(&path, old) => {
                    let moved = [&new[..], &path[old.len()..]].concat();
                    path = moved.trim_start_with(|letter| letter == '/').to_vec();
                }
                Rule::MovePath { .. } => {}
                Rule::MovePattern { old, new } => path = old.replace_all(&path, new)?.unwrap_or(path),
            }
        }
        Ok(if is_chosen.unwrap_or(true) == self.is_inverted { None } else { Some(path) })
    }
}

impl Rule {
    fn parse(line: &[u8]) -> Result<Vec<Self>> {
        let literal = |text: &[u8]| text.strip_prefix(b"literal:").unwrap_or(text).to_vec();
        if let Some((old, new)) = line.rsplit_once_str("==>") {
            let Some(regex) = old.strip_prefix(b"regex:") else {
                return Ok(vec![Self::MovePath { old: literal(old), new: new.into() }]);
            };
            let old = Pattern::new(regex)?;
            return Ok(vec![Self::MovePattern { new: old.template(new)?, old }]);
        }
        if let Some(regex) = line.strip_prefix(b"regex:") {
            Ok(vec![Self::ChoosePattern(Pattern::new(regex)?)])
        } else if let Some(glob) = line.strip_prefix(b"glob:") {
            Self::for_glob(glob)
        } else {
            Ok(vec![Self::ChoosePath(literal(line))])
        }
    }

    /// A glob that matches a folder chooses all in it.
    fn for_glob(glob: &[u8]) -> Result<Vec<Self>> {
        let mut rules = vec![Self::ChoosePattern(Pattern::glob_for_path(glob)?)];
        if !glob.ends_with(b"*") {
            let contents = [glob.trim_end_with(|letter| letter == '/'), b"/*"].concat();
            rules.push(Self::ChoosePattern(Pattern::glob_for_path(&contents)?));
        }
        Ok(rules)
    }
}

/// Whether `path` is the file `place`, or lies in the folder `place`.
fn is_within(path: &[u8], place: &[u8]) -> bool {
    if place.is_empty() || place.ends_with(b"/") {
        return path.starts_with(place);
    }
    path == place || (path.starts_with(place) && path[place.len()] == b'/')
}
