//! The command that a summary or a page ends with.

use std::path::Path;

use super::{Conversion, Exporter, Setting, Shape, is_pipe};
use crate::error::{printable, printable_path};
use crate::repo::Repository;

/// As a POSIX shell needs it. `word` is already safe to print.
fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|it| it.is_alphanumeric() || "-_./:@+,=%".contains(it));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

fn quoted_path(path: &Path) -> String {
    quoted(&printable_path(path))
}

/// `SRC` with any `--from`. `source_name` is how messages call it, which leaves out a password.
fn source_arguments(conversion: &Conversion, source_name: &str) -> String {
    let source = if is_pipe(&conversion.source) { "-".to_owned() } else { quoted(source_name) };
    match &conversion.from {
        Some(format) => format!("--from {} {source}", quoted(&printable(format))),
        None => source,
    }
}

/// `written_plan` holds all the settings, if there is one. Otherwise the command repeats them.
pub(super) fn after_inspect(
    conversion: &Conversion,
    source_name: &str,
    known: &[Setting],
    written_plan: Option<&Path>,
    written_authors: Option<&Path>,
) -> String {
    let mut command = format!("git-ferry convert {} project.git", source_arguments(conversion, source_name));
    if let Some(plan) = written_plan.or(conversion.plan_file.as_deref()) {
        command += &format!(" --plan {}", quoted_path(plan));
    }
    if written_plan.is_some() {
        return command;
    }
    let mut flags = conversion.flags.clone();
    if let Some(authors) = written_authors.filter(|_| known.contains(&super::plan::AUTHORS)) {
        flags.set(super::plan::AUTHORS.key, vec![authors.to_string_lossy().into_owned()]);
    }
    for &setting in known.iter().filter(|&&setting| flags.flag(setting)) {
        if setting.shape == Shape::Flag {
            command += &format!(" --{}", setting.key);
        }
        for text in flags.list(setting) {
            command += &format!(" --{} {}", setting.key, quoted(&printable(text)));
        }
    }
    command
}

pub(super) fn after_convert(conversion: &Conversion, source_name: &str, destination: &Path) -> String {
    format!("git-ferry verify {} {}", source_arguments(conversion, source_name), quoted_path(destination))
}

pub(super) fn after_export(exporter: &dyn Exporter, destination: &Path) -> Option<String> {
    if is_pipe(destination) {
        return None;
    }
    exporter.load_command().map(|command| command.replace("FILE", &quoted_path(destination)))
}

/// Branches and tags go without force and without pruning, so nobody else's work on the server is touched.
///
/// A converted repository has no hook that would send its content in Git LFS along.
pub(super) fn after_verify(destination: &Path, repo: &Repository) -> String {
    let git = format!("git -C {}", quoted_path(destination));
    let push = format!("{git} push URL 'refs/heads/*:refs/heads/*' 'refs/tags/*:refs/tags/*'");
    if repo.common_dir().join("lfs/objects").is_dir() { format!("{git} lfs push --all URL && {push}") } else { push }
}
