//! Signing a manifest as `ssh-keygen -Y sign` does.

use std::path::{Path, PathBuf};
use std::process::Command;

use git_ferry_core::program::converse;
use git_ferry_core::shipment::SIGNATURE_NAMESPACE;
use git_ferry_core::{AtPath, Config, Error, Result};
use ssh_key::{Algorithm, HashAlg, LineEnding, PrivateKey, SshSig};

pub enum SigningKey {
    Open(Box<PrivateKey>),
    /// A passphrase, an agent or a security key is the business of the user's signer.
    Guarded {
        program: PathBuf,
        file: PathBuf,
    },
}

impl SigningKey {
    pub fn open(file: &Path, config: &Config) -> Result<Self> {
        let is_usable = |key: &PrivateKey| {
            !key.is_encrypted()
                && matches!(key.algorithm(), Algorithm::Ed25519 | Algorithm::Ecdsa { .. } | Algorithm::Rsa { .. })
        };
        let key = PrivateKey::from_openssh(std::fs::read(file).at_path(file)?).ok().filter(is_usable);
        let program = config.path("gpg.ssh.program").unwrap_or_else(|| "ssh-keygen".into());
        Ok(key.map_or_else(|| Self::Guarded { program, file: file.into() }, |key| Self::Open(Box::new(key))))
    }

    pub fn sign(&self, text: &[u8]) -> Result<Vec<u8>> {
        match self {
            Self::Open(key) => {
                let signature =
                    key.sign(SIGNATURE_NAMESPACE, HashAlg::Sha512, text).and_then(|it| it.to_pem(LineEnding::LF));
                signature.map(String::into_bytes).map_err(|error| Error::refused(error).at("cannot sign the shipment"))
            }
            Self::Guarded { program, file } => {
                let mut command = Command::new(program);
                let output =
                    converse(command.args(["-q", "-Y", "sign", "-n", SIGNATURE_NAMESPACE, "-f"]).arg(file), text)?;
                if output.status.success() && SshSig::from_pem(&output.stdout).is_ok() {
                    return Ok(output.stdout);
                }
                Err(Error::refused("cannot sign the shipment with this key")).at_path(file)
            }
        }
    }
}
