use serde_json::json;

use super::*;
use crate::support::smtp::Server;

fn field(mail: &str, name: &str) -> String {
    mail.lines().find_map(|line| line.strip_prefix(&format!("{name}: "))).unwrap_or_default().into()
}

#[test]
#[ignore = "needs aiosmtpd"]
fn commits_cross_a_real_server_unchanged() {
    let place = Place::new();
    let source = small_series(&place);
    let long = format!("{}\n.\n.dot\nFrom here\ntrailing \n", "x".repeat(3000));
    commit_files(&source, "Awkward\n\nabove\n---\nbelow", &[("dos", "a\r\nb\r\n"), ("long", &long), ("binary", "\0")]);
    for (number, (server, options)) in
        [("", ""), ("--seven-bit", "--attach"), ("", "--transfer-encoding=base64 --from=other@example.invalid")]
            .iter()
            .enumerate()
    {
        let server = Server::start(&place, &format!("server{number}"), server);
        source.ferry(&server.send(&format!("{options} --exact base"))).ok();
        let [exact, plain, gits] =
            ["exact", "plain", "gits"].map(|name| receiver(&source, &format!("{name}{number}"), "base"));
        exact.ferry(&format!("am --exact {}", server.files())).ok();
        assert_eq!(exact.id("HEAD"), source.id("HEAD"));
        plain.ferry(&format!("am {}", server.files())).ok();
        assert_eq!(history(&plain), history(&source));
        gits.git(&format!("am {}", server.files())).ok();
        assert_eq!(gits.id("HEAD^{tree}"), source.id("HEAD^{tree}"));
    }
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn it_logs_in_only_over_a_checked_connection() {
    let place = Place::new();
    let source = small_series(&place);
    let login = "--smtp-user=user --smtp-pass=s3cret --smtp-debug=1 -1";
    for (name, ours, mechanism) in [("starttls", "tls", "PLAIN"), ("tls", "ssl", "LOGIN"), ("starttls", "", "XOAUTH2")]
    {
        let server = Server::start(&place, mechanism, &format!("--encryption={name}"));
        let command = server.send(&format!("--smtp-encryption={ours} --smtp-auth={mechanism} {login}"));
        source.ferry(&command).fails(128, "certificate");
        assert!(!server.folder.has("password-seen"));
        let trusting = format!("{command} --smtp-ssl-cert-path=../{mechanism}/authority.pem");
        source.ferry(&format!("{trusting} --smtp-server=localhost")).fails(128, "certificate");
        let refused = source.ferry(&format!("{trusting} --smtp-pass=s3cretwrong")).fails(128, "refused to log in");
        for ran in [refused, source.ferry(&trusting).ok()] {
            assert!(!format!("{}{}", ran.stdout, ran.stderr).contains("s3cret"));
        }
        assert_eq!(server.envelopes().iter().map(|it| it["login"].clone()).collect::<Vec<_>>(), [mechanism]);
    }
    let plain = Server::start(&place, "plain", "");
    source.ferry(&plain.send(login)).fails(128, "does not offer STARTTLS");
    assert!(!plain.folder.has("password-seen"));
    source.ferry(&plain.send(&format!("{login} --smtp-encryption=none"))).ok();
    assert_eq!(plain.mails().len(), 1);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn credential_helpers_give_keep_and_forget_the_password() {
    let place = Place::new();
    let (source, server) = (with_programs(&small_series(&place)), Server::start(&place, "server", ""));
    let command = server.send("--smtp-user=user --smtp-encryption=none -1");
    source.run("git", &["config", "credential.helper", "store --file=../stored"], b"").ok();
    place.write("stored", format!("smtp://user:wrong@127.0.0.1%3a{}\n", server.port));
    source.ferry(&command).fails(128, "refused to log in");
    assert_eq!(place.read("stored"), b"");
    script(&place, "askpass", "echo s3cret");
    source.with("GIT_ASKPASS", place.path.join("askpass").to_str().unwrap()).ferry(&command).ok();
    source.with("GIT_TERMINAL_PROMPT", "0").ferry(&command).ok();
    assert_eq!(server.mails().len(), 2);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn nothing_is_sent_unless_all_can_be() {
    let place = Place::new();
    let (source, server) = (with_programs(&small_series(&place)), Server::start(&place, "server", "--size=3000"));
    let cases = [
        ("Large", numbers(0..500), "", "the server takes at most 3000"),
        ("Copy\n\nCc: unknown@example.invalid", "x\n".into(), "", "no such user"),
        ("Long", "x".repeat(1200), "--transfer-encoding=8bit", "longer than 998"),
        ("Cover", "y\n".into(), "--cover-letter", "template subject"),
        ("Hooked", "z\n".into(), "", "rejected by sendemail-validate"),
    ];
    script(&source, ".git/hooks/sendemail-validate", "! grep -q Hooked \"$2\"");
    for (message, content, options, complaint) in cases {
        commit_files(&source, message, &[("last", &content)]);
        source.ferry(&server.send(&format!("{options} base"))).fails(128, complaint);
        source.git("reset -q --hard HEAD~").ok();
    }
    assert!(source.ferry(&server.send("--dry-run base")).text().contains("Dry-OK"));
    assert_eq!(server.mails().len(), 0);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_rerun_sends_the_rest_into_the_same_thread() {
    let place = Place::new();
    let source = small_series(&place);
    source.git("format-patch -o ../linked --thread=deep base").ok();
    for (name, renames, arguments) in
        [("same", "", "base"), ("renamed", "--rename", "base"), ("deep", "--rename", "../linked")]
    {
        let server = Server::start(&place, name, renames);
        server.folder.write("limit", "2");
        source.ferry(&server.send(arguments)).fails(128, "1 of 3 mails are not sent");
        server.folder.write("limit", "9");
        assert!(source.ferry(&server.send(arguments)).text().contains("Already sent [PATCH 2/3]"));
        let mails = server.mails();
        let parents: Vec<String> = mails.iter().map(|mail| field(mail, "In-Reply-To")).collect();
        assert_eq!(
            parents,
            [String::new(), field(&mails[0], "Message-ID"), field(&mails[usize::from(name == "deep")], "Message-ID")]
        );

        source.ferry(&server.send(&format!("--batch-size=2 {arguments}"))).ok();
        let ports: Vec<_> = server.envelopes()[3..].iter().map(|it| it["port"].clone()).collect();
        assert!(ports.len() == 3 && ports[0] == ports[1] && ports[1] != ports[2]);
    }
}

#[test]
#[ignore = "needs aiosmtpd and git send-email"]
fn recipients_and_headers_are_gits() {
    let place = Place::new();
    let source = with_programs(&small_series(&place));
    let trailers = "Signed-off-by: Tester <tester@example.invalid>\nReviewed-by: Rë Viewer <r@example.invalid>\nCc: <stable@example.invalid> # 6.1";
    commit_files(
        &source.with("GIT_AUTHOR_EMAIL", "author@example.invalid"),
        &format!("Trailers\n\n{trailers}"),
        &[("x", "x\n")],
    );
    source.git("format-patch -o ../out --cc=header@example.invalid -2").ok();
    place.write(
        "aliases",
        "alias one One <one@example.invalid>\nalias team one, \"Two, T\" <two@example.invalid> # both\n",
    );
    script(&place, "more", "echo \"$(basename \"$1\" | cut -c1-4)@example.invalid\"");
    for setting in ["aliasesFile ../aliases", "aliasFileType mutt", "work.bcc hidden@example.invalid"] {
        source.git(&format!("config sendemail.{setting}")).ok();
    }
    let options = [
        "--cc=team --identity=work",
        "--suppress-cc=body --suppress-from --cc-cmd=../more",
        "--to-cmd=../more --no-thread --envelope-sender=bounce@example.invalid",
    ];
    for (number, options) in options.iter().enumerate() {
        let [gits, ours] = [("gits", "git"), ("ours", FERRY)].map(|(name, program)| {
            let server = Server::start(&place, &format!("{name}{number}"), "");
            source.tool(program, &server.send(&format!("{options} ../out")), "").ok();
            let sorted = |list: &serde_json::Value| {
                std::collections::BTreeSet::from_iter(list.as_array().unwrap().iter().map(|it| it.to_string()))
            };
            let envelopes: Vec<_> =
                server.envelopes().iter().map(|it| (it["from"].clone(), sorted(&it["to"]))).collect();
            let seen = |mail: &String| {
                json!([
                    field(mail, "From"),
                    field(mail, "Subject"),
                    field(mail, "In-Reply-To").is_empty(),
                    field(mail, "Bcc"),
                    mail.split_once("\r\n\r\n").unwrap().1
                ])
            };
            (envelopes, server.mails().iter().map(seen).collect::<Vec<_>>())
        });
        assert_eq!(ours, gits, "{options}");
    }
}

#[test]
fn a_sendmail_command_gets_what_the_user_confirms_and_writes() {
    let place = Place::new();
    let source = with_programs(&small_series(&place));
    script(&place, "sendmail", "echo \"$@\" >>../arguments; cat >>../sent");
    script(&place, "editor", "echo Introduction >>\"$1\"");
    let command = "send-email --sendmail-cmd=../sendmail --to=list@example.invalid --suppress-cc=all --confirm=always --compose --subject=Hello base";
    source.with("GIT_EDITOR", "../editor").ferry_with(command, "y\nn\nwhat\na\n").ok();
    let sent = String::from_utf8(place.read("sent")).unwrap();
    let subjects: Vec<&str> = sent.lines().filter_map(|line| line.strip_prefix("Subject: ")).collect();
    assert_eq!(subjects, ["Hello", "[PATCH 2/3] Add two", "[PATCH 3/3] Add three"]);
    assert!(sent.contains("\nIntroduction\n") && !sent.contains("GIT:"));
    assert_eq!(place.read("arguments"), "-i list@example.invalid\n".repeat(3).as_bytes());
    ferry(&source, &["send-email", "--sendmail-cmd=../sendmail", "--to=-oQ@example.invalid", "base"])
        .fails(128, "valid address");
}

#[test]
fn aliases_are_read_in_each_format() {
    let place = Place::new();
    for (format, text) in [
        ("mutt", "alias -group g both a@example.invalid, \\\n b@example.invalid\n"),
        ("mailrc", "\u{feff}alias both \"a@example.invalid\" b@example.invalid\r\n"),
        ("pine", "both\tThe two\t(a@example.invalid,\n   b@example.invalid)\n"),
        ("elm", "both = The two = a@example.invalid, b@example.invalid\n"),
        ("sendmail", "# both\nboth: a,\n\tb@example.invalid\na: a@example.invalid\\\n"),
        ("gnus", "(define-mail-alias \"both\" \"a@example.invalid, b@example.invalid\")\n"),
    ] {
        place.write("aliases", text);
        let command = format!(
            "-c sendemail.aliasesFile=aliases -c sendemail.aliasFileType={format} send-email --translate-aliases"
        );
        assert_eq!(place.ferry_with(&command, "both\n").text(), "a@example.invalid\nb@example.invalid", "{format}");
        assert_eq!(place.ferry_with(&command, "both both\n").text().lines().count(), 4, "{format}");
    }
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_mail_counts_as_sent_only_as_it_was_and_to_whom_it_went() {
    let place = Place::new();
    let (source, server) = (small_series(&place), Server::start(&place, "server", ""));
    let first = source.git("format-patch -o out base").text().lines().next().unwrap().to_owned();
    server.folder.write("limit", "1");
    source.ferry(&server.send("out")).fails(128, "2 of 3 mails are not sent");
    server.folder.write("limit", "99");
    source.write(&format!("{first}~"), source.read(&first));
    source.ferry(&server.send("--cc=a@example.invalid;b@example.invalid out")).ok();
    assert!(server.envelopes().len() == 4 && server.envelopes()[1..].iter().all(|it| it["to"][2].is_string()));

    source.write(&first, String::from_utf8(source.read(&first)).unwrap().replace("Why", "How"));
    source.ferry(&server.send("out")).fails(128, "which has changed since");
    source.ferry(&server.send("--smtp-pass --dry-run out")).fails(129, "requires a value");
    assert!(!source.ferry(&server.send("--smtp-password=s3cret base")).stderr.contains("s3cret"));
    assert_eq!(server.mails().len(), 4);
}

#[test]
fn nobody_gets_a_copy_whom_a_flag_or_a_setting_suppresses() {
    let place = Place::new();
    let repo = small_series(&place);
    let message = "Title\n\nSigned-off-by: signer@example.invalid\nAcked-by: acker@example.invalid";
    commit_files(&repo, message, &[("x", "x\n")]);
    for (setting, flags, expected) in [
        ("suppressCc=all", "--suppress-cc=self", "list"),
        ("suppressCc=sob", "--suppress-cc=self", "list acker"),
        ("signedOffByCc=true", "--suppress-cc=all", "list"),
        ("signedOffByCc=true", "--suppress-cc=body --suppress-from", "list"),
        ("suppressFrom=false", "--suppress-cc=all", "list"),
        ("suppressCc=sob", "--signed-off-by-cc --suppress-from", "list signer acker"),
    ] {
        let send = "send-email --dry-run --smtp-server=localhost --to=list@example.invalid";
        let log: String = repo.ferry(&format!("-c sendemail.{setting} {send} {flags} -1")).text();
        let users = log.lines().filter_map(|line| line.strip_prefix("RCPT TO:<")?.split('@').next());
        assert_eq!(users.collect::<Vec<&str>>().join(" "), expected, "{setting} {flags}");
    }
}

#[test]
fn the_programs_of_a_run_get_the_settings_and_the_flags() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    let repo = small_series(&place);
    script(&place, "more", "git config my.address");
    script(&place, "sendmail", "cat >/dev/null; echo $(git config my.address) \"$@\" >../arguments");
    repo.git("config sendemail.smtpServerOption first").ok();
    let flags = "--sendmail-cmd=../sendmail --smtp-server-option=second --to-cmd=../more --suppress-cc=all";
    repo.ferry(&format!("-c my.address=a@example.invalid send-email {flags} -1")).ok();
    assert_eq!(place.read("arguments"), b"a@example.invalid first second -i a@example.invalid\n");
}
