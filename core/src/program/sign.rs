//! Signing commits and tags with the program that `gpg.format` chooses.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use bstr::{BString, ByteSlice};

use super::{converse, script};
use crate::error::{Error, Result};
use crate::object::signature_format;
use crate::person::Person;
use crate::repo::{Config, expand_home};

pub struct Signer {
    program: PathBuf,
    key: BString,
    is_ssh: bool,
}

impl Signer {
    /// An empty `key` means the configured one.
    pub fn new(config: &Config, key: &[u8]) -> Result<Self> {
        let format = config.string("gpg.format").unwrap_or_else(|| "openpgp".into());
        let program: PathBuf = program_for(config, &format.to_str_lossy())?;
        let is_ssh = format == "ssh";
        let key = match (!key.is_empty()).then(|| key.into()).or_else(|| config.string("user.signingKey")) {
            Some(key) => key,
            None if is_ssh => default_ssh_key(config)?,
            None => Person::committer(config)?.line().into(),
        };
        Ok(Self { program, key, is_ssh })
    }

    /// The signature, without its last line end.
    pub fn sign(&self, payload: &[u8]) -> Result<Vec<u8>> {
        let (mut command, mut key_file) = (Command::new(&self.program), tempfile::NamedTempFile::new()?);
        let literal = self.key.strip_prefix(b"key::").or(self.key.starts_with(b"ssh-").then_some(&self.key));
        match (self.is_ssh, literal) {
            (false, _) => command.arg("-bsau").arg(crate::path_from_bytes(&self.key)),
            (true, None) => command.args(["-q", "-Y", "sign", "-n", "git", "-f"]).arg(expand_home(&self.key)),
            (true, Some(public)) => {
                key_file.write_all(public)?;
                command.args(["-q", "-Y", "sign", "-n", "git", "-U", "-f"]).arg(key_file.path())
            }
        };
        let output = converse(&mut command, payload)?;
        if !output.status.success() || signature_format(&output.stdout).is_none() {
            return Err(Error::refused("failed to sign the data").with_hint("check user.signingKey and gpg.format"));
        }
        Ok(output.stdout.trim_ascii_end().replace("\r\n", "\n"))
    }
}

/// The program that makes and checks signatures of this format.
pub(super) fn program_for(config: &Config, format: &str) -> Result<PathBuf> {
    let usual: &str = match format {
        "openpgp" => "gpg",
        "x509" => "gpgsm",
        "ssh" => "ssh-keygen",
        _ => return Err(config.bad_value("gpg.format", "openpgp, x509 or ssh")),
    };
    // `gpg.program` is another name for `gpg.openpgp.program`, so the later of the two wins.
    let last = config
        .entries_in("gpg")
        .filter(|entry| entry.name == "program")
        .filter(|entry| entry.subsection.as_ref().map_or(format == "openpgp", |subsection| subsection == format));
    let key: String = match last.last() {
        Some(entry) if entry.subsection.is_none() => "gpg.program".into(),
        _ => format!("gpg.{format}.program"),
    };
    Ok(config.path(&key).unwrap_or_else(|| usual.into()))
}

fn default_ssh_key(config: &Config) -> Result<BString> {
    let unset = || Error::missing("either user.signingKey or gpg.ssh.defaultKeyCommand needs to be configured");
    let mut command: Command = script(&config.string("gpg.ssh.defaultKeyCommand").ok_or_else(unset)?);
    config.hand_down(&mut command);
    let keys: Vec<u8> = converse(&mut command, b"")?.stdout;
    keys.lines().next().map(BString::from).ok_or_else(unset)
}
