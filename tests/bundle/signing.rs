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

/// Holds each file of allowed signers against `ssh-keygen`, for a shipment signed with `signing_key`.
fn assert_read_as_ssh_keygen_does(place: &Place, signing_key: &str, cases: &[(String, bool)]) {
    let near = place.at("near").with("PATH", &std::env::var("PATH").unwrap());
    let files = send(&near, "out", &format!("--whole --sign ../{signing_key}"));
    let check = format!("-Y verify -f allowed -I ann@example.invalid -n git-ferry -s {}", files[1]);
    for (text, is_allowed) in cases {
        place.write("allowed", format!("{text}\n"));
        let theirs = place.tool("ssh-keygen", &check, place.read(&files[0]));
        assert_eq!(theirs.stdout.starts_with(b"Good"), *is_allowed, "ssh-keygen: {text}");
        let ours = place.ferry(&format!("bundle receive --allowed-signers allowed {} far.git", files[0]));
        assert_eq!(ours.stdout.contains_str("signed by ann@example.invalid"), *is_allowed, "{text}: {}", ours.stderr);
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn allowed_signers_are_read_as_ssh_keygen_reads_them() {
    let place = Place::new();
    sender(&place);
    let line = key(&place, "ann", "ed25519").trim().to_owned();
    let with = |options: &str| line.replacen(' ', &format!(" {options} "), 1);
    let cases = [
        (with("valid-before=\"20990101UTC\""), true),
        (with("valid-before=\"20990231235960z\",Valid-After=\"202001011200\""), true),
        (with("valid-before=\"99991231235959Z\""), true),
        (with("valid-after=\"20990101utc\""), false),
        (with("valid-before=\"20991301\""), false),
        (with("namespaces=\"a\\\"b c,git-*\""), true),
        (with("namespaces=\"git-[f]erry\""), false),
        (with("namespaces=\"*,!git-ferry\""), false),
        (with("namespaces=git-ferry"), false),
        (with("namespaces=\"git\",namespaces=\"git-ferry\""), false),
        (with("cert-authority"), false),
        (with("unknown"), false),
        (format!("!{line}"), false),
        (format!("\t{line} with a \"comment"), true),
        (format!("bob@example.invalid ssh-newer-type AAAA\nrubbish\n{}\n{line}", with("unknown")), true),
        (format!("{}\n{line}", with("valid-before=\"20200101\"")), true),
    ];
    assert_read_as_ssh_keygen_does(&place, "ann", &cases);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn an_authority_vouches_for_the_names_and_times_of_its_certificates() {
    let certificates = [
        ("-n bob@example.invalid,ann@example.invalid", true),
        ("-n ann@example.invalid -V 20200101:20210101", false),
        ("-n ann@example.invalid -h", false),
        ("-n ann@elsewhere.invalid", false),
    ];
    for (options, is_allowed) in certificates {
        let place = Place::new();
        sender(&place);
        let own = key(&place, "ann", "ed25519");
        let authority = key(&place, "authority", "ed25519").replace("authority@example.invalid", "a*@example.invalid");
        let other = key(&place, "other", "ed25519").replace("other@example.invalid", "* cert-authority");
        place.tool("ssh-keygen", &format!("-q -s authority -I id {options} ann.pub"), "").ok();
        let as_authority = authority.replacen(' ', " cert-authority ", 1);
        let cases = [(as_authority, is_allowed), (authority, false), (other, false), (own, false)];
        assert_read_as_ssh_keygen_does(&place, "ann-cert.pub", &cases);
    }
}
