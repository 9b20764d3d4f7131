//! What a conversion lost, repaired or renamed, each with its place.

use serde::Serialize;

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

/// A kind of finding. A converter declares its own as constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Topic {
    /// Stable, for programs that read the report.
    pub code: &'static str,
    pub class: Class,
    pub summary: &'static str,
    /// The option that changes it.
    pub option: Option<&'static str>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    #[serde(flatten)]
    pub topic: Topic,
    pub places: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub from: &'static str,
    pub to: &'static str,
    pub commits: u64,
    pub branches: u64,
    pub tags: u64,
    pub findings: Vec<Finding>,
}

impl Report {
    /// `place` says where, and is already safe to print.
    pub fn note(&mut self, topic: Topic, place: impl Into<String>) {
        match self.findings.iter_mut().find(|finding| finding.topic.code == topic.code) {
            Some(finding) => finding.places.push(place.into()),
            None => self.findings.push(Finding { topic, places: vec![place.into()] }),
        }
    }
}
