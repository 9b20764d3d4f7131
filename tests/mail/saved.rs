//! Mail as people save it gives the commits that clean mail gives.

use std::io::Write;

use bstr::ByteSlice;
use git_ferry_core::mail::transfer::{to_base64, to_quoted};

use super::*;

const FOOTER: &str = "_______________________________________________\nThe list\nlist@example.invalid\n";

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|letter| letter as u8).collect()
}

fn multipart(kind: &str, parts: &[(&str, &[u8])]) -> Vec<u8> {
    let parts = parts.iter().flat_map(|(fields, body)| [b"--edge\n", fields.as_bytes(), b"\n\n", body, b"\n"].concat());
    format!("Content-Type: multipart/{kind};\n boundary=\"edge\"\n\nPreamble\n")
        .bytes()
        .chain(parts)
        .chain(*b"--edge--\n")
        .collect()
}

fn forms(mail: &str) -> Vec<(&'static str, Vec<u8>)> {
    let (head, body) = mail.split_once("\n\n").unwrap();
    let head =
        head.split_once("\nMIME-Version").unwrap().0.split_once('\n').unwrap().1.to_owned() + "\nMIME-Version: 1.0\n";
    let sent = |fields: &str, body: &[u8]| [head.as_bytes(), fields.as_bytes(), b"\n\n", body].concat();
    let with = |rest: Vec<u8>| [head.as_bytes(), &rest].concat();
    let (plain, crlf) = ("Content-Type: text/plain; charset=utf-8", mail.replace('\n', "\r\n"));
    let (quoted, base64) = (
        format!("{plain}\nContent-Transfer-Encoding: Quoted-Printable"),
        format!("{plain}\nContent-Transfer-Encoding: base64"),
    );
    let html = format!("<html><body>{}</body></html>", body.replace('\n', "<br>").replace("  ", " &nbsp;"));
    let (message, patch) = body.split_once("---\n").unwrap();
    let stuffed = body.replace("\n ", "\n  ").replace("Why one ", "Why one \n");
    let (from, attached) = (
        "From: Tester <tester@example.invalid>\n",
        "Content-Type: application/octet-stream\nContent-Disposition: attachment\nContent-Transfer-Encoding: base64",
    );
    let outer = |rest: Vec<u8>| [b"From: Other <other@example.invalid>\nSubject: Fwd: see this\n", &rest[..]].concat();
    let munged = |fields: &str| {
        (mail.replace(from, &format!("From: Tester via List <list@example.invalid>\nList-Id: <list>\n{fields}"))
            + FOOTER)
            .into_bytes()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(mail.as_bytes()).unwrap();
    vec![
        ("crlf", crlf.clone().into()),
        ("bom", format!("\u{feff}{mail}").into()),
        ("utf-16le", format!("\u{feff}{crlf}").encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("utf-16be", mail.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("gzip", gzip.finish().unwrap()),
        ("eml", [b"Received: from a\r\n\tby b\r\n", &sent(plain, body.as_bytes()).replace("\n", "\r\n")[..]].concat()),
        ("quoted", sent(&quoted, &to_quoted(body.as_bytes())).replace("\n", "\r\n")),
        ("base64 and footer", sent(&base64, &[to_base64(body.as_bytes()), FOOTER.into()].concat())),
        ("base64 of crlf", sent(&base64, &to_base64(body.replace('\n', "\r\n").as_bytes()))),
        ("latin-1", sent("Content-Type: text/plain;\n\tcharset=\"iso-8859-1\"", &latin1(body))),
        ("undeclared latin-1", sent("X-Other: 1", &latin1(body))),
        ("flowed", sent(&format!("{plain}; format=flowed"), stuffed.as_bytes())),
        ("flowed in name only", sent(&format!("{plain}; format=flowed"), body.as_bytes())),
        (
            "alternative",
            with(multipart(
                "alternative",
                &[(&quoted, &to_quoted(body.as_bytes())), ("Content-Type: text/html", html.as_bytes())],
            )),
        ),
        (
            "html and footer",
            with(multipart("mixed", &[("Content-Type: text/html", html.as_bytes()), (plain, FOOTER.as_bytes())])),
        ),
        ("pre", sent("Content-Type: text/html; charset=utf-8", format!("<pre>{body}</pre>").as_bytes())),
        ("archived", mail.replace(from, "From: tester at example.invalid (Tester)\n").into()),
        ("html only", sent("Content-Type: text/html; charset=utf-8", html.as_bytes())),
        (
            "signed",
            with(multipart(
                "signed",
                &[(plain, body.as_bytes()), ("Content-Type: application/pgp-signature", b"-----BEGIN")],
            )),
        ),
        (
            "diff attached",
            with(multipart(
                "mixed",
                &[
                    (plain, message.as_bytes()),
                    (attached, &to_base64(&patch.as_bytes()[patch.find("diff").unwrap()..])),
                ],
            )),
        ),
        (
            "file attached",
            outer(multipart("mixed", &[(plain, b"Here it is."), (attached, &to_base64(crlf.as_bytes()))])),
        ),
        (
            "forwarded",
            outer(multipart(
                "mixed",
                &[(plain, b"Here it is."), ("Content-Type: message/rfc822", &sent(plain, body.as_bytes()))],
            )),
        ),
        (
            "scissors",
            outer(
                format!("{plain}\n\nAs promised.\n\n-- >8 --\n{}\n{body}", head.replace("MIME-Version: 1.0\n", ""))
                    .into(),
            ),
        ),
        ("list with reply-to", munged(&from.replace("From", "Reply-To"))),
        ("list with original", munged(&from.replace("From", "X-Original-From"))),
        ("list with copy", munged(&format!("Reply-To: list@example.invalid\nCc: b@example.invalid, {}", &from[6..]))),
    ]
}

#[test]
fn every_form_gives_the_same_commit() {
    let source = small_series(&Place::new());
    let repo = receiver(&source, "repo", "base");
    for (name, saved) in forms(&(source.git("format-patch --stdout -1 HEAD~2").text() + "\n\n")) {
        repo.write("../saved", saved);
        let ran = repo.ferry("am --scissors ../saved");
        assert_eq!(
            (ran.code, history(&repo)),
            (0, source.git("log --date=raw --format=%T%n%an|%ae|%ad%n%B HEAD~2").text()),
            "{name}: {}",
            ran.stderr
        );
        repo.git("reset -q --hard ORIG_HEAD").ok();
    }
}

#[test]
fn crlf_of_a_file_is_told_from_crlf_of_the_transport() {
    let source = small_series(&Place::new());
    commit_files(&source, "Both kinds", &[("dos", "a\r\nb\r\n"), ("unix", "a\nb\n")]);
    commit_files(&source, "Both again", &[("dos", "a\r\nc\r\nb\r\n"), ("unix", "a\r\nb\nc\n")]);
    let mail = source.git("format-patch --stdout -2").bytes();
    let stripped = mail.replace("\r\n", "\n");
    for (number, saved) in
        [mail.replace("\n", "\r\n"), stripped.replace("\n", "\r\n"), stripped, mail].iter().enumerate()
    {
        let repo = receiver(&source, &format!("repo{number}"), "HEAD~2");
        repo.ferry_with("am", saved).ok();
        assert_eq!(repo.id("HEAD"), source.id("HEAD"), "{number}");
    }
}

#[test]
fn mailinfo_and_mailsplit_agree_with_git() {
    let source = small_series(&Place::new());
    source.git("format-patch --output=mailbox --thread --from base").ok();
    for (number, name) in ["10", "9", "2"].iter().enumerate() {
        source.write(&format!("maildir/cur/{name}"), format!("Subject: {number}\r\n\r\n"));
    }
    source.write("maildir/new/1", "Subject: last\n\n");
    let forms = forms(&(source.git("format-patch --stdout -1 HEAD~2").text() + "\n\n"));
    let [gits, ours] = ["git", FERRY].map(|program| {
        std::fs::create_dir(source.path.join("out")).unwrap();
        let mut seen = vec![source.tool(program, "mailsplit -oout -d3 -f2 mailbox maildir", "").bytes()];
        let files: Vec<Vec<u8>> = source.list("out", "").iter().map(|file| source.read(file)).collect();
        let plain = forms
            .iter()
            .filter(|(name, _)| ["latin-1", "scissors", "flowed", "diff attached"].contains(name))
            .map(|(_, mail)| mail);
        for (mail, options) in
            files.iter().chain(plain).flat_map(|mail| ["-m --scissors", "-k", "-b -n"].map(|options| (mail, options)))
        {
            seen.extend([mail.clone(), source.tool(program, &format!("mailinfo {options} msg patch"), mail).bytes()]);
            seen.extend(["msg", "patch"].map(|file| source.read(file).trim_ascii_end().to_vec()));
        }
        std::fs::remove_dir_all(source.path.join("out")).unwrap();
        seen
    });
    ours.iter().zip(&gits).for_each(|(ours, gits)| assert_eq!(ours.as_bstr(), gits.as_bstr()));
    assert_eq!(ours.len(), gits.len());
}

#[test]
fn an_encoded_nul_in_the_subject_is_refused() {
    let mail = "From: Ann <ann@example.invalid>\nSubject: =?UTF-8?q?a=00b?=\n\nText\n";
    Place::new().ferry_with("mailinfo message patch", mail).fails(128, "a NUL byte in 'Subject'");
}
