//! The repository's format version and extensions.

use super::config::Config;
use crate::error::{Error, Result, printable};
use crate::id::HashKind;

/// Those that change nothing for us, or that we honour.
const KNOWN_EXTENSIONS: [&str; 9] = [
    "noop",
    "noop-v1",
    "objectformat",
    "partialclone",
    "preciousobjects",
    "refstorage",
    "relativeworktrees",
    "submodulepathconfig",
    "worktreeconfig",
];

pub(super) fn unsupported(what: String) -> Error {
    Error::refused(what).with_hint("`git clone` makes a copy in a format that git-ferry reads")
}

/// Refuses a format that we could misread or damage. Returns the repository's hash.
pub(super) fn check(local: &Config) -> Result<HashKind> {
    let version: i64 = local.integer("core.repositoryFormatVersion")?.unwrap_or(0);
    if version > 1 {
        return Err(unsupported(format!("repository format version {version} is not supported")));
    }
    // Every new object would need an entry in Git's table of names in the second hash.
    if local.string("extensions.compatObjectFormat").is_some() {
        return Err(unsupported("the repository extension compatObjectFormat is not supported".into()));
    }
    // Version 0 predates extensions, and Git ignores unknown ones there.
    let unknown = local.keys_of("extensions").into_iter().find(|name| !KNOWN_EXTENSIONS.contains(&name.as_str()));
    if let (1, Some(name)) = (version, unknown) {
        return Err(unsupported(format!("unknown repository extension: {}", printable(name))));
    }
    let Some(name) = local.string("extensions.objectFormat") else { return Ok(HashKind::Sha1) };
    HashKind::from_name(&name).ok_or_else(|| unsupported(format!("unknown objectFormat: {}", printable(name))))
}

/// For a new repository. Git reads the same setting and variable.
pub(super) fn wants_reftable(config: &Config, is_given: bool) -> Result<bool> {
    let variable = std::env::var("GIT_DEFAULT_REF_FORMAT").ok().filter(|_| !is_given).map(Into::into);
    match variable.or_else(|| config.string("init.defaultRefFormat")) {
        Some(name) if name != "files" && name != "reftable" => {
            Err(Error::usage(format!("the ref format is '{}', but must be files or reftable", printable(name))))
        }
        name => Ok(name.is_some_and(|name| name == "reftable")),
    }
}
