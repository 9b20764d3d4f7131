//! A report as one HTML page. It has no script and loads nothing, and its policy forbids both.

mod charts;
mod survey;

pub(super) use self::survey::Survey;
use super::{Attention, Finding, Report};

/// Longer lists start folded.
const SHOWN: usize = 15;

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// `12,345`
fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}

/// In UTC.
fn day(seconds: u64) -> String {
    let time = i64::try_from(seconds).ok().and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
    time.map_or("?".into(), |time| time.strftime("%F").to_string())
}

fn size(bytes: u64) -> String {
    match bytes.checked_ilog(1000).unwrap_or(0).min(4) {
        0 => format!("{bytes} B"),
        power => format!("{:.1} {}B", bytes as f64 / 1000f64.powi(power as i32), char::from(b" kMGT"[power as usize])),
    }
}

fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = Vec::from_iter(rows.map(|row| format!("<tr><td>{}\n", row.map(|cell| escaped(&cell)).join("<td>"))));
    let table = |rows: &[String]| format!("<table><tr><th>{}\n{}</table>\n", headings.join("<th>"), rows.concat());
    match rows.split_at(rows.len().min(SHOWN)) {
        (first, []) => table(first),
        (first, rest) => format!(
            "{}<details><summary>{} more</summary>{}</details>\n",
            table(first),
            grouped(rest.len() as u64),
            table(rest)
        ),
    }
}

fn listing(class: &str, summary: &str, lines: &[String]) -> String {
    let (open, count) =
        (if class == "loss" && lines.len() <= SHOWN { " open" } else { "" }, grouped(lines.len() as u64));
    format!(
        "<details class=\"{class}\"{open}><summary>{summary} ({count})</summary><pre>{}</pre></details>\n",
        escaped(&lines.join("\n"))
    )
}

fn finding(finding: &Finding) -> String {
    let Finding { topic, places, new_places } = finding;
    let label = finding.label();
    let mut summary = format!("<b>{label}</b>{} [{}]", escaped(topic.summary), topic.code);
    if let Some(option) = topic.option {
        summary += &format!("; see <code>{}</code>", escaped(option));
    }
    if *new_places < places.len() {
        summary += &format!("; {} new", grouped(*new_places as u64));
    }
    listing(&label.replace(' ', "-"), &summary, places)
}

fn findings_section(heading: &str, findings: &[&Finding]) -> String {
    let listed: String = findings.iter().map(|it| finding(it)).collect();
    format!("<h2>{heading}</h2>\n{}", if listed.is_empty() { "<p>None.\n" } else { &listed })
}

impl Report {
    /// It shows the history too, if [`super::Conversion::surveys_history`] was set.
    pub fn to_html(&self, title: &str) -> String {
        let (title, none) = (escaped(title), Survey::default());
        let survey = self.survey.as_ref().unwrap_or(&none);
        let needs_decision = |it: &&Finding| it.topic.attention == Attention::Decision && it.new_places > 0;
        let (decisions, others): (Vec<&Finding>, Vec<&Finding>) =
            self.findings_by_attention().into_iter().partition(needs_decision);
        let counts = [
            self.commits as usize,
            self.branches.len(),
            self.tags.len(),
            survey.authors.len().max(self.authors.len()),
            decisions.len(),
        ];
        let totals = ["commits", "branches", "tags", "authors", "to decide"].into_iter().zip(counts);
        let totals = String::from_iter(
            totals.map(|(name, count)| format!("<div><dt>{name}<dd>{}</div>", grouped(count as u64))),
        );
        let facts =
            [self.from.to_owned()].into_iter().chain(self.source_bytes.map(size)).chain(self.source.iter().cloned());
        let mut page = format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n<style>\n{}</style>\n\
             <h1>{title}</h1>\n<p>{}\n<dl>{totals}</dl>\n",
            include_str!("style.css"),
            escaped(&Vec::from_iter(facts).join(" · ")),
        );
        page += &findings_section("Needs a decision", &decisions);
        page += &findings_section("Other findings", &others);
        page += "<h2>Branches</h2>\n";
        if !survey.commits.is_empty() {
            page += &format!(
                "<p>Commits from oldest to newest, evenly spaced. Tags are on top.</p>\n{}\n",
                charts::branch_graph(survey)
            );
        }
        let refs = [("All branches", &self.branches), ("All tags", &self.tags), ("Other refs", &self.other_refs)];
        page.extend(
            refs.into_iter().filter(|(_, names)| !names.is_empty()).map(|(what, names)| listing("refs", what, names)),
        );
        if !survey.commits.is_empty() {
            let (unit, chart) = charts::activity(survey);
            let authors = survey
                .authors
                .iter()
                .map(|it| [it.person.clone(), grouped(it.commits), day(it.active[0]), day(it.active[1])]);
            page += &format!(
                "<h2>Commits per {unit}</h2>\n{chart}\n<h2>Authors</h2>\n{}<h2>Largest files</h2>\n{}",
                table(["author", "commits", "first", "last"], authors),
                table(
                    ["path", "at its largest"],
                    survey.files.iter().map(|(bytes, path)| [path.clone(), size(*bytes)])
                ),
            );
        }
        if let Some(command) = &self.next_command {
            page += &format!("<h2>Next</h2>\n<pre>{}</pre>\n", escaped(command));
        }
        page
    }
}
