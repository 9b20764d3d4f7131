//! Checking a signature as `git verify-commit` does, with the program that the signature's own format calls for.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use bstr::ByteSlice;
use jiff::tz::TimeZone;

use super::converse;
use super::sign::program_for;
use crate::error::{AtPath, Error, Result, excerpt};
use crate::object::signature_format;
use crate::platform::path_from_bytes;
use crate::repo::Config;

/// The values of `gpg.minTrustLevel`, lowest first. GnuPG reports them in capitals.
const TRUST_LEVELS: [&str; 5] = ["undefined", "never", "marginal", "fully", "ultimate"];
/// Git gives this level to every key in the allowed signers file.
const SSH_TRUST_LEVEL: &str = "fully";

/// A signature, and what it claims to sign.
pub struct Signature<'a> {
    /// With its last line end.
    pub text: &'a [u8],
    pub payload: &'a [u8],
    /// The time in the commit or tag, at which an SSH key must have been valid.
    pub seconds: u64,
}

impl Signature<'_> {
    /// An error means that it could not be checked, which is not the same as being invalid.
    pub fn is_valid(&self, config: &Config) -> Result<bool> {
        let Some(format) = signature_format(self.text) else {
            return Err(Error::invalid(format!("the signature is of no known kind: {}", excerpt(self.text))));
        };
        let least_trust: usize = match config.string("gpg.minTrustLevel") {
            None => 0,
            Some(name) => {
                trust_rank(&name).ok_or_else(|| config.bad_value("gpg.minTrustLevel", &TRUST_LEVELS.join(", or ")))?
            }
        };
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(self.text)?;

        let program: PathBuf = program_for(config, format)?;
        let trust: Option<usize> = match format {
            "ssh" => self.trust_by_ssh(&program, file.path(), config)?,
            _ => self.trust_by_gnupg(&program, file.path(), format)?,
        };
        Ok(trust.is_some_and(|trust| trust >= least_trust))
    }

    /// `None` unless the signature is good.
    fn trust_by_gnupg(&self, program: &Path, file: &Path, format: &str) -> Result<Option<usize>> {
        let mut command = Command::new(program);
        if format == "openpgp" {
            command.arg("--keyid-format=long");
        }
        command.args(["--status-fd=1", "--verify"]).arg(file).arg("-").stderr(Stdio::null());
        let output = converse(&mut command, self.payload)?;

        let mut verdicts: Vec<&[u8]> = Vec::new();
        let mut trust: usize = 0;
        for status in output.stdout.lines().filter_map(|line| line.strip_prefix(b"[GNUPG:] ")) {
            let keyword: &[u8] = status.split_str(" ").next().unwrap_or_default();
            match keyword {
                b"GOODSIG" | b"BADSIG" | b"ERRSIG" | b"EXPSIG" | b"EXPKEYSIG" | b"REVKEYSIG" => verdicts.push(keyword),
                _ => trust = keyword.strip_prefix(b"TRUST_").and_then(trust_rank).unwrap_or(trust),
            }
        }
        // A signature outlives its key's expiry. Git takes no more than one signature in a text.
        let is_good = output.status.success() && matches!(verdicts[..], [b"GOODSIG" | b"EXPKEYSIG"]);
        Ok(is_good.then_some(trust))
    }

    /// `None` unless the signature is good, and by an allowed key.
    fn trust_by_ssh(&self, program: &Path, file: &Path, config: &Config) -> Result<Option<usize>> {
        let allowed: PathBuf = config.file("gpg.ssh.allowedSignersFile").ok_or_else(|| {
            Error::missing("an SSH signature cannot be checked without a list of allowed keys")
                .with_hint("set gpg.ssh.allowedSignersFile")
        })?;
        allowed.metadata().at_path(&allowed).map_err(|error| error.at("gpg.ssh.allowedSignersFile"))?;
        let revoked: Option<PathBuf> = config.file("gpg.ssh.revocationFile");
        if let Some(revoked) = &revoked {
            revoked.metadata().at_path(revoked).map_err(|error| error.at("gpg.ssh.revocationFile"))?;
        }
        let ssh_keygen = |action: &str| {
            let mut command = Command::new(program);
            command.args(["-Y", action, "-f"]).arg(&allowed).arg("-s").arg(file);
            command.args(self.verify_time()).stderr(Stdio::null());
            command
        };

        let principals: Vec<u8> = converse(&mut ssh_keygen("find-principals"), b"")?.stdout;
        for principal in principals.lines().filter(|line| !line.is_empty()) {
            let mut command: Command = ssh_keygen("verify");
            command.args(["-n", "git", "-I"]).arg(path_from_bytes(principal));
            if let Some(revoked) = &revoked {
                command.arg("-r").arg(revoked);
            }
            if converse(&mut command, self.payload)?.status.success() {
                return Ok(trust_rank(SSH_TRUST_LEVEL.as_bytes()));
            }
        }
        Ok(None)
    }

    /// `ssh-keygen` reads it in the local zone.
    fn verify_time(&self) -> Option<String> {
        let seconds: i64 = self.seconds.try_into().ok().filter(|&seconds| seconds > 0)?;
        let time = TimeZone::system().to_datetime(jiff::Timestamp::from_second(seconds).ok()?);
        let day = format!("{:04}{:02}{:02}", time.year(), time.month(), time.day());
        Some(format!("-Overify-time={day}{:02}{:02}{:02}", time.hour(), time.minute(), time.second()))
    }
}

fn trust_rank(name: &[u8]) -> Option<usize> {
    TRUST_LEVELS.iter().position(|level| name.eq_ignore_ascii_case(level.as_bytes()))
}
