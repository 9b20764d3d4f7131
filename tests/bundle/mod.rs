//! Bundles against Git's, and shipments between repositories.

mod cargo;
mod echoes;
mod hostile;
mod plumbing;
mod policy;
mod rounds;
mod sending;
mod shuttle;
mod signing;
mod volumes;

use crate::support::{Place, Ran, seeds};

fn commit(repo: &Place, file: &str, content: impl AsRef<[u8]>) {
    repo.write(file, content);
    repo.git("add -A").ok();
    repo.git(&format!("commit -q -m {file}")).ok();
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Two branches, a tag and a note.
fn sender(place: &Place) -> Place {
    let repo = place.init("near");
    commit(&repo, "first", noise(1, 20_000));
    ["branch side", "tag -m one v1", "notes add -m noted"].iter().for_each(|command| drop(repo.git(command).ok()));
    commit(&repo, "second", "text\n");
    repo
}

/// Sends to `far` through the folder `out` beside the repository, and returns the files, from there.
#[track_caller]
fn send(repo: &Place, out: &str, options: &str) -> Vec<String> {
    let shipped = repo.ferry(&format!("bundle send --peer far -o ../{out} --json {options}")).json();
    shipped["files"].as_array().unwrap().iter().map(|file| file.as_str().unwrap()[3..].to_owned()).collect()
}

/// Shipments are dated in seconds.
fn next_second() {
    std::thread::sleep(std::time::Duration::from_millis(1100));
}

fn remove(place: &Place, path: &str) {
    place.run("rm", &["-r", path], b"").ok();
}

fn flip(place: &Place, path: &str, at: usize) {
    let mut bytes = place.read(path);
    let at = at % bytes.len();
    bytes[at] ^= 0x10;
    place.write(path, bytes);
}

/// Every file's name and checksum.
fn snapshot(place: &Place, folder: &str) -> String {
    place.run("sh", &["-c", &format!("find {folder} -type f | sort | xargs -r cksum")], b"").text()
}

#[track_caller]
fn assert_mirrors(far: &Place, near: &Place) {
    assert_eq!(
        (far.refs(), far.git("symbolic-ref -q HEAD").stdout),
        (near.refs(), near.git("symbolic-ref -q HEAD").stdout)
    );
    far.assert_sound();
}

/// The run fails, and `far.git` stays as it was.
#[track_caller]
fn assert_refused(place: &Place, arguments: &str, message: &str) -> Ran {
    let state = || place.has("far.git").then(|| snapshot(place, "far.git"));
    let (before, ran) = (state(), place.ferry(&format!("bundle receive {arguments} far.git")).fails(1, message));
    assert_eq!(state(), before);
    ran
}
