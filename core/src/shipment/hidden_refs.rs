//! The refs that a repository's `hideRefs` settings keep from fetches or from pushes. See git-config(1).

use bstr::BString;

use crate::repo::Config;

pub struct HiddenRefs {
    /// In the order of the configuration. The last that matches decides.
    rules: Vec<Rule>,
}

struct Rule {
    section: String,
    hierarchy: BString,
    /// It starts with `!`, and shows what an earlier rule hides.
    is_exception: bool,
}

impl HiddenRefs {
    pub fn from_fetches(config: &Config) -> Self {
        Self::of(config, "uploadpack")
    }

    pub fn from_pushes(config: &Config) -> Self {
        Self::of(config, "receive")
    }

    fn of(config: &Config, own_section: &str) -> Self {
        let mut rules: Vec<Rule> = Vec::new();
        for entry in config.entries().filter(|entry| entry.name == "hiderefs" && entry.subsection.is_none()) {
            let Some(value) = &entry.value else { continue };
            if entry.section != "transfer" && entry.section != own_section {
                continue;
            }
            let hierarchy: &[u8] = value.strip_prefix(b"!").unwrap_or(value);
            // `^` means the name with its namespace, and shipments have no namespaces.
            let hierarchy: &[u8] = hierarchy.strip_prefix(b"^").unwrap_or(hierarchy);
            let is_exception = value.starts_with(b"!");
            rules.push(Rule { section: entry.section.clone(), hierarchy: hierarchy.into(), is_exception });
        }
        Self { rules }
    }

    /// The key of the setting that hides the ref, if one does.
    pub fn setting_against(&self, name: &[u8]) -> Option<String> {
        let rule = self.rules.iter().rfind(|rule| is_in_hierarchy(name, &rule.hierarchy))?;
        if rule.is_exception { None } else { Some(format!("{}.hideRefs", rule.section)) }
    }
}

/// Whether `name` is the ref `hierarchy`, or lies below it. A slash at the end of `hierarchy` makes no difference.
pub fn is_in_hierarchy(name: &[u8], mut hierarchy: &[u8]) -> bool {
    while let Some(shorter) = hierarchy.strip_suffix(b"/") {
        hierarchy = shorter;
    }
    matches!(name.strip_prefix(hierarchy), Some([] | [b'/', ..]))
}
