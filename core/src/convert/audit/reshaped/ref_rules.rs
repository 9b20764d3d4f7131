//! The audit's own reading of the plan's rules for refs.

use bstr::{BString, ByteSlice};

use crate::convert::Plan;
use crate::diff::matches_glob;

pub(super) struct RefRules<'a> {
    kept: &'a [String],
    excluded: &'a [String],
    renames: Vec<Rename>,
}

struct Rename {
    old: String,
    new: String,
}

impl<'a> RefRules<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let mut renames = Vec::new();
        for (old, new) in plan.texts_of("ref-rename").iter().filter_map(|text| text.split_once(':')) {
            renames.push(Rename { old: old.into(), new: new.into() });
        }
        if let Some((old, new)) = plan.texts_of("tag-rename").last().and_then(|text| text.split_once(':')) {
            renames.push(Rename { old: format!("refs/tags/{old}*"), new: format!("refs/tags/{new}*") });
        }
        Self { kept: plan.texts_of("ref"), excluded: plan.texts_of("exclude-ref"), renames }
    }

    /// `None` if the plan leaves the ref out.
    pub fn new_name(&self, full_name: &[u8]) -> Option<BString> {
        let short_name = full_name.strip_prefix(b"refs/heads/").or(full_name.strip_prefix(b"refs/tags/"));
        let short_name = short_name.unwrap_or(full_name);
        let namespace = &full_name[..full_name.len() - short_name.len()];

        let matches =
            |glob: &String| matches_glob(glob.as_bytes(), full_name) || matches_glob(glob.as_bytes(), short_name);
        let is_kept = self.kept.is_empty() || self.kept.iter().any(matches);
        if !is_kept || self.excluded.iter().any(matches) {
            return None;
        }

        for Rename { old, new } in &self.renames {
            let name = if old.starts_with("refs/") { full_name } else { short_name };
            let starred = match old.split_once('*') {
                Some((start, end)) => {
                    name.strip_prefix(start.as_bytes()).and_then(|it| it.strip_suffix(end.as_bytes()))
                }
                None if name == old.as_bytes() => Some(&b""[..]),
                None => None,
            };
            if let Some(starred) = starred {
                let start = if new.starts_with("refs/") { &b""[..] } else { namespace };
                return Some([start, &new.as_bytes().replacen("*", starred, 1)].concat().into());
            }
        }
        Some(full_name.into())
    }
}
