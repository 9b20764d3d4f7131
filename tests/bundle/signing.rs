use bstr::ByteSlice;

use super::*;

/// Makes a key, and returns its line for a file of allowed signers.
fn key(place: &Place, name: &str, kind: &str) -> String {
    place.run("ssh-keygen", &["-q", "-t", kind, "-N", "", "-f", name], b"").ok();
    format!("{name}@example.invalid {}", place.read(&format!("{name}.pub")).as_bstr())
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_and_the_receiver_accept_each_others_signatures() {
    let place = Place::new();
    let near = sender(&place).with("PATH", &std::env::var("PATH").unwrap());
    let kinds = ["ed25519", "ecdsa", "rsa"];
    place.write("allowed", kinds.map(|kind| key(&place, kind, kind)).concat());
    // A public key has ssh-keygen do the signing.
    for (kind, file) in kinds.map(|kind| (kind, kind)).into_iter().chain([("ed25519", "ed25519.pub")]) {
        let files = send(&near, "out", &format!("--sign ../{file}"));
        let check = format!("-Y verify -f allowed -I {kind}@example.invalid -n git-ferry -s {}", files[1]);
        place.tool("ssh-keygen", &check, place.read(&files[0])).ok();
        let said = place.ferry("bundle receive --allowed-signers allowed out far.git").text();
        assert!(said.contains(&format!("signed by {kind}@example.invalid")), "{said}");
    }
    commit(&near, "third", "text\n");
    send(&near, "out", "--sign ../rsa --armor");
    place.ferry("bundle receive --allowed-signers allowed out far.git").ok();
    assert_mirrors(&place.at("far.git"), &near);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_receiver_with_allowed_signers_takes_nothing_else() {
    let place = Place::new();
    let (near, far) = (sender(&place), place.at("far.git"));
    let (good, _) = (key(&place, "good", "ed25519"), key(&place, "other", "ed25519"));
    place.write("allowed", format!("\u{feff}# who\r\n{}", good.replace('\n', "\r\n")));
    let first = send(&near, "first", "--sign ../good");
    for (option, why) in
        [("valid-before=\"20200101Z\"", "has expired"), ("namespaces=\"git,file\"", "other namespaces")]
    {
        place.write("limited", good.replacen(' ', &format!(" {option} "), 1));
        assert_refused(&place, "--allowed-signers limited first", why);
    }
    place.ferry("bundle receive --allowed-signers allowed first far.git").ok();
    far.git("config ferry.allowedSigners ../allowed").ok();
    commit(&near, "third", "text\n");
    for (out, options, why) in [
        ("plain", "", "no valid signature"),
        ("cut", "--parity 50%", "no valid signature"),
        ("foreign", "--sign ../other", "not among the allowed signers"),
    ] {
        send(&near, out, &format!("--whole {options}"));
        place.write(&format!("{out}/borrowed.sig"), place.read(&first[1]));
        assert_refused(&place, out, why);
    }
    let files = send(&near, "second", "--whole --sign ../good");
    place.run("cp", &["-r", "second", "swapped"], b"").ok();
    place.write(&files[2].replace("second", "swapped"), place.read(&first[2]));
    assert_refused(&place, "swapped", ".bundle is");
    for folder in ["second", "first"] {
        place.ferry(&format!("bundle receive --force {folder} far.git")).ok();
        assert_mirrors(&far, &near);
    }
}
