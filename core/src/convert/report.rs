//! What a conversion made, and what it lost, repaired or renamed, each with its place.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Class {
    /// The source has it and the result does not.
    Loss,
    Repair,
    Renaming,
    /// Carried over, but worth a look.
    Warning,
}

/// Whether the user has to look at a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Attention {
    /// The user should decide whether this is acceptable.
    Decision,
    /// The plan lists its code under `accept`.
    Accepted,
    /// A setting of the plan asks for just this, such as a path that is removed.
    Requested,
    /// Nearly every conversion has it, and nobody will miss anything.
    Routine,
}

/// A kind of finding. A converter declares its own as constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Topic {
    /// Stable, for programs that read the report.
    pub code: &'static str,
    pub class: Class,
    pub summary: &'static str,
    /// The option that changes it.
    pub option: Option<&'static str>,
    pub attention: Attention,
}

impl Topic {
    /// A loss or a warning needs a decision, and a repair or a renaming is routine.
    pub const fn new(code: &'static str, class: Class, summary: &'static str) -> Self {
        let attention = match class {
            Class::Loss | Class::Warning => Attention::Decision,
            Class::Repair | Class::Renaming => Attention::Routine,
        };
        Self { code, class, summary, option: None, attention }
    }

    /// For a loss that needs no decision, such as records of renames, which Git finds by itself.
    pub const fn routine(self) -> Self {
        Self { attention: Attention::Routine, ..self }
    }

    /// For what the user has asked for. `--strict` lets it pass.
    pub const fn requested(self) -> Self {
        Self { attention: Attention::Requested, ..self }
    }

    pub const fn changed_by(self, option: &'static str) -> Self {
        Self { option: Some(option), ..self }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    #[serde(flatten)]
    pub topic: Topic,
    pub places: Vec<String>,
    /// How many of the places no earlier run has reported. They come first.
    pub new_places: usize,
}

impl Finding {
    /// The word that a summary puts in front of it. Only what needs a decision is called a loss or a warning.
    pub fn label(&self) -> &'static str {
        match (self.topic.attention, self.topic.class) {
            (Attention::Accepted, _) => "accepted",
            (Attention::Requested, _) => "as asked",
            (_, Class::Repair) => "repair",
            (_, Class::Renaming) => "renaming",
            (Attention::Routine, _) => "note",
            (Attention::Decision, Class::Loss) => "loss",
            (Attention::Decision, Class::Warning) => "warning",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AuthorUse {
    pub login: String,
    pub identity: String,
    pub commits: u64,
    /// The authors file has a line for it.
    pub mapped: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub from: &'static str,
    /// What the converter found the source to be: its version, its layout.
    pub source: Vec<String>,
    /// Of the file or the folder, where that can be told.
    pub source_bytes: Option<u64>,
    pub commits: u64,
    /// Those that no earlier run had made.
    pub new_commits: u64,
    pub branches: Vec<String>,
    pub tags: Vec<String>,
    /// Full names, such as those under `refs/deleted/`.
    pub other_refs: Vec<String>,
    pub authors: Vec<AuthorUse>,
    pub findings: Vec<Finding>,
    /// What the user will want to run next. It is not in the JSON, which is the same for `inspect` and `convert`.
    #[serde(skip)]
    pub next_command: Option<String>,
    #[serde(skip)]
    pub(super) survey: Option<super::page::Survey>,
}

impl Report {
    /// `place` says where, and is already safe to print.
    pub fn note(&mut self, topic: Topic, place: impl Into<String>) {
        let place = place.into();
        match self.findings.iter_mut().find(|finding| finding.topic.code == topic.code) {
            Some(finding) if finding.places.last() == Some(&place) => {}
            Some(finding) => {
                finding.places.push(place);
                finding.new_places += 1;
            }
            None => self.findings.push(Finding { topic, places: vec![place], new_places: 1 }),
        }
    }

    /// The findings in the order in which to show them: first those that need a decision.
    pub fn findings_by_attention(&self) -> Vec<&Finding> {
        let mut findings: Vec<&Finding> = self.findings.iter().collect();
        findings.sort_by_key(|finding| (finding.topic.attention, finding.topic.class));
        findings
    }

    /// Tells the new places from those in `earlier_json`, the last run's report. If that is damaged, all are new.
    pub(super) fn put_new_places_first(&mut self, earlier_json: &[u8]) {
        #[derive(Default, Deserialize)]
        struct EarlierReport {
            findings: Vec<EarlierFinding>,
        }
        #[derive(Deserialize)]
        struct EarlierFinding {
            code: String,
            places: HashSet<String>,
        }

        let earlier: EarlierReport = serde_json::from_slice(earlier_json).unwrap_or_default();
        for finding in &mut self.findings {
            let known = earlier.findings.iter().find(|it| it.code == finding.topic.code);
            let is_known = |place: &String| known.is_some_and(|known| known.places.contains(place));
            finding.places.sort_by_cached_key(is_known);
            finding.new_places = finding.places.partition_point(|place| !is_known(place));
        }
    }

    pub(super) fn list_ref(&mut self, name: &[u8]) {
        let lists = [("refs/heads/", &mut self.branches), ("refs/tags/", &mut self.tags), ("", &mut self.other_refs)];
        let found = lists.into_iter().find_map(|(space, list)| Some((name.strip_prefix(space.as_bytes())?, list)));
        if let Some((name, list)) = found.filter(|_| name != b"HEAD") {
            list.push(crate::printable(name));
        }
    }

    /// The gravest come first.
    pub(super) fn settle(&mut self) {
        self.findings.sort_by_key(|finding| finding.topic.class);
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }
}
