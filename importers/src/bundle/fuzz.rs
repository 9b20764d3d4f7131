//! For the fuzzer: armor, and the file of allowed signers.

use git_ferry_core::shipment::armor;

use super::armored;
use super::signers::Signers;
use crate::fuzz::support::{Entry, Folder, first_parts, with_file};

pub(crate) const ENTRIES: &[Entry] = &[
    ("shipment/armor", extract, b"> -----BEGIN GIT-FERRY VOLUME a 2 LINES-----\n0002 C5H66 0000\n%%\nsome bytes"),
    (
        "shipment/signers",
        |text| with_file(text, Signers::read).ok().map(drop),
        b"\"a@example.invalid\" namespaces=\"git-*,!b\",valid-after=\"20200101Z\",valid-before=\"209901011200\" \
          ssh-ed25519 \
          AAAAC3NzaC1lZDI1NTE5AAAAIFhmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZmZm\n",
    ),
];

/// The second part is armored, so that there are lines with the right checksums.
fn extract(input: &[u8]) -> Option<()> {
    let ([text, mut volume], folder) = (first_parts(input), Folder::new());
    let mut text = text.to_vec();
    armor::write("far-0123456789ab-0004.001.vol", volume.len() as u64, &mut volume, &mut text).ok()?;
    let volumes = armored::extract(&text[..], text.len() as u64, folder.path()).ok()?;
    volumes.iter().map(|volume| drop(volume.complaint())).max()
}
