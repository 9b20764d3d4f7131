//! `send-email` against servers that are old, strict, slow or unreliable, and with a hook that edits the mail.

use super::*;
use crate::support::smtp_mock::{Action, Mock, Transaction, reply};

const MODERN: &[&str] = &["8BITMIME", "SMTPUTF8", "SIZE 100000"];

fn header(mail: &Transaction, name: &str) -> String {
    mail.text.lines().find_map(|line| line.strip_prefix(&format!("{name}: "))).unwrap_or_default().into()
}

/// For each delivered mail, its number in the series and its recipients, as in `2: list a`.
fn deliveries(mock: &Mock) -> Vec<String> {
    let summary = |mail: &Transaction| {
        let subject = header(mail, "Subject");
        let number = subject.strip_prefix("[PATCH ").map_or("1", |rest| &rest[..1]);
        format!("{number}: {}", mail.recipients.join(" ").replace("@example.invalid", ""))
    };
    mock.log().delivered.iter().map(summary).collect()
}

#[test]
fn a_server_without_ehlo_gets_helo_and_seven_bits() {
    let source = small_series(&Place::new());
    for hangs_up in [false, true] {
        let mock = Mock::start(MODERN, move |line, _| match line.starts_with("EHLO") {
            true if hangs_up => Action::HangUp,
            true => reply("502 what?"),
            false => Action::Usual,
        });
        source.ferry(&mock.send("--smtp-domain=client.example.invalid -1")).ok();
        let log = mock.log();
        assert_eq!(log.lines[1..3], ["HELO client.example.invalid", "MAIL FROM:<tester@example.invalid>"]);
        assert!(log.delivered[0].text.is_ascii() && log.delivered[0].text.contains("gr=C3=B6=C3=9Fer"));

        let with_login = mock.send("--smtp-user=user --smtp-pass=s3cret --smtp-encryption=tls -1");
        source.ferry(&with_login).fails(128, "does not offer STARTTLS");
    }
}

#[test]
fn each_transaction_declares_what_its_mail_needs() {
    let source = small_series(&Place::new());
    commit_files(&source, "Plain", &[("dots", ".\n..\n")]);
    commit_files(&source, "Copied\n\nCc: jörg@example.invalid", &[("other", "text\n")]);
    let options = "--suppress-from --no-signed-off-by-cc -3";
    let send = |mock: &Mock| source.ferry(&mock.send(options).replace("--suppress-cc=all", ""));

    let mock = Mock::start(&[MODERN, &["LIMITS RCPTMAX=1"]].concat(), |_, _| Action::Usual);
    send(&mock).ok();
    assert_eq!(deliveries(&mock), ["1: list", "2: list", "3: list", "3: jörg"]);
    let log = mock.log();
    assert!(log.lines[1].ends_with(" SMTPUTF8") && log.lines[2] == "RCPT TO:<jörg@example.invalid>");
    let wanted = [" BODY=8BITMIME", "", " BODY=8BITMIME SMTPUTF8", " BODY=8BITMIME SMTPUTF8"];
    for (mail, parameters) in log.delivered.iter().zip(wanted) {
        let size = mail.text.len() + mail.text.lines().count();
        assert_eq!(mail.command, format!("MAIL FROM:<tester@example.invalid> SIZE={size}{parameters}"));
    }

    let ascii_only = Mock::start(&["8BITMIME"], |_, _| Action::Usual);
    send(&ascii_only).fails(128, "does not offer SMTPUTF8");
    source.ferry(&ascii_only.send("--envelope-sender=jörg@example.invalid -1")).fails(128, "SMTPUTF8");
    assert_eq!(ascii_only.log().count("MAIL"), 0);
}

#[test]
fn too_many_recipients_are_served_in_further_transactions() {
    let source = small_series(&Place::new());
    let copies = "--cc=a@example.invalid,b@example.invalid,c@example.invalid,d@example.invalid";
    for refusal in ["452 4.5.3 too many recipients", "552-too many\n552 recipients"] {
        let mock = Mock::start(MODERN, move |line, log| match line.starts_with("RCPT") {
            true if log.current.recipients.len() == 2 => reply(refusal),
            _ => Action::Usual,
        });
        source.ferry(&mock.send(&format!("{copies} -2"))).ok();
        assert_eq!(deliveries(&mock), ["1: list a", "1: b c", "1: d", "2: list a", "2: b c", "2: d"]);
        let delivered = mock.log().delivered;
        assert_eq!(delivered[0].text, delivered[2].text);
    }

    let full_mailbox = Mock::start(MODERN, |line, _| match line {
        "RCPT TO:<b@example.invalid>" => reply("452 4.2.2 over quota"),
        _ => Action::Usual,
    });
    source.ferry(&full_mailbox.send(&format!("{copies} -1"))).fails(128, "b@example.invalid: 452 4.2.2 over quota");
    assert!(full_mailbox.log().delivered.is_empty());
}

#[test]
fn a_mail_that_some_have_got_goes_only_to_the_others() {
    let source = small_series(&Place::new());
    let mock = Mock::start(&["LIMITS RCPTMAX=1"], |line, log| match line {
        "." if log.count(".") == 2 => reply("451 try later"),
        _ => Action::Usual,
    });
    let command = mock.send("--cc=a@example.invalid -2");
    source.ferry(&command).fails(128, "this mail has gone to list@example.invalid");
    source.ferry(&command).ok();
    assert_eq!(deliveries(&mock), ["1: list", "1: a", "2: list", "2: a"]);
    let delivered = mock.log().delivered;
    assert_eq!(header(&delivered[1], "Message-ID"), header(&delivered[0], "Message-ID"));
    assert_eq!(header(&delivered[2], "In-Reply-To"), header(&delivered[0], "Message-ID"));
}

#[test]
fn a_server_that_closes_between_mails_gets_a_new_connection() {
    let source = small_series(&Place::new());
    for closes_at in ["MAIL", "RCPT", "DATA"] {
        let mock = Mock::start(MODERN, move |line, log| match line.starts_with(closes_at) {
            true if log.delivered.len() == 1 && log.connections == 1 => reply("421 enough for now"),
            true if log.delivered.len() == 2 && log.connections == 2 => Action::HangUp,
            _ => Action::Usual,
        });
        source.ferry(&mock.send("base")).ok();
        assert_eq!(deliveries(&mock), ["1: list", "2: list", "3: list"]);
    }

    let down = Mock::start(MODERN, |line, _| if line == "DATA" { reply("421-going\n421 down") } else { Action::Usual });
    let failed = source.ferry(&down.send("base")).fails(128, "421 going down");
    assert!(failed.stderr.contains("3 of 3 mails are not sent"));
    assert_eq!(down.log().connections, 2);
}

#[test]
fn a_mail_without_an_answer_is_neither_called_unsent_nor_repeated_unasked() {
    let source = small_series(&Place::new());
    for (decision, wanted) in [("skip", &["1", "2", "3"][..]), ("resend", &["1", "2", "2", "3"])] {
        let mock = Mock::start(MODERN, move |line, log| match line == "." && log.count(".") == 2 {
            true if decision == "skip" => Action::Stall,
            true => Action::HangUp,
            false => Action::Usual,
        });
        let command = format!("-c ferry.smtpTimeout=2 {}", mock.send("base"));
        for _ in 0..2 {
            let failed = source.ferry(&command).fails(128, "may have been delivered");
            assert!(failed.stderr.contains("--unconfirmed=skip") && !failed.stderr.contains("not sent"));
            assert_eq!(mock.log().delivered.len(), 2);
        }
        source.ferry(&format!("{command} --unconfirmed={decision}")).ok();
        assert_eq!(deliveries(&mock), Vec::from_iter(wanted.iter().map(|number| format!("{number}: list"))));
        let delivered = mock.log().delivered;
        assert_eq!(header(&delivered[wanted.len() - 2], "Message-ID"), header(&delivered[1], "Message-ID"));
        assert!(source.list(".git/ferry/sent", "").is_empty());
    }
}

#[test]
fn an_unconfirmed_mail_is_remembered_in_any_selection_of_files() {
    let source = small_series(&Place::new());
    let listed = source.git("format-patch -o out base").text();
    let files: Vec<&str> = listed.lines().collect();
    let mock = Mock::start(MODERN, |line, log| match line {
        "." if log.count(".") <= 2 => Action::HangUp,
        _ => Action::Usual,
    });
    for file in &files[..2] {
        source.ferry(&mock.send(file)).fails(128, "may have been delivered");
    }
    source.ferry(&mock.send("--unconfirmed=skip out")).ok();
    assert_eq!(deliveries(&mock), ["1: list", "2: list", "3: list"]);
    assert!(source.list(".git/ferry/sent", "").is_empty());
}

#[test]
fn a_run_that_is_killed_while_it_waits_leaves_the_mail_unconfirmed() {
    let place = Place::new();
    let source = with_programs(&small_series(&place));
    let mock = Mock::start(MODERN, |line, _| if line == "." { Action::Stall } else { Action::Usual });
    let command = mock.send("--quiet -1");
    let mut run = source.command(FERRY).args(command.split_whitespace()).spawn().unwrap();
    while mock.log().delivered.is_empty() && run.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    run.kill().and_then(|()| run.wait()).unwrap();
    source.ferry(&command).fails(128, "may have been delivered to list@example.invalid");

    script(&place, "sendmail", "cat >>../sent; kill -9 $$");
    let command = "send-email --sendmail-cmd=../sendmail --confirm=never --to=other@example.invalid -1";
    source.ferry(command).fails(128, "may have been delivered");
    let sent = place.read("sent");
    source.ferry(command).fails(128, "--unconfirmed=resend");
    assert_eq!(place.read("sent"), sent);
}

#[test]
fn the_mail_leaves_as_the_hook_has_edited_it_also_in_a_second_run() {
    let source = with_programs(&small_series(&Place::new()));
    let edit = "awk '{ print } /^Subject:/ { print \"Bcc: archive@example.invalid\" } END { print \"Stamp\" }'";
    let count = "echo $GIT_SENDEMAIL_FILE_COUNTER/$GIT_SENDEMAIL_FILE_TOTAL >>calls";
    let hook = format!("{edit} \"$1\" >edited; echo $$ >>edited; mv edited \"$1\"; {count}");
    script(&source, ".git/hooks/sendemail-validate", &hook);
    source.git("format-patch -o out base").ok();
    for series in ["base", "out"] {
        source.write("calls", "");
        let mock = Mock::start(MODERN, |line, log| match line {
            "." if log.count(".") == 2 => reply("451 try later"),
            _ => Action::Usual,
        });
        source.ferry(&mock.send(series)).fails(128, "2 of 3 mails are not sent");
        source.ferry(&mock.send(series)).ok();
        assert_eq!(deliveries(&mock), ["1: list archive", "2: list archive", "3: list archive"]);
        assert!(mock.log().delivered.iter().all(|mail| mail.text.contains("\nStamp\n")));
        assert_eq!(source.read("calls"), "1/3\n2/3\n3/3\n".repeat(2).as_bytes());
    }
}

#[test]
fn imap_settings_are_refused_by_name() {
    let source = small_series(&Place::new());
    let mock = Mock::start(MODERN, |_, _| Action::Usual);
    source.git("config sendemail.work.useImapOnly true").ok();
    source.git("config sendemail.imapSentFolder Drafts").ok();
    source.ferry(&mock.send("--identity=work -1")).fails(128, "sendemail.useImapOnly");
    source.ferry(&mock.send("-1")).fails(128, "sendemail.imapSentFolder");
    assert_eq!(mock.log().connections, 0);
    source.ferry(&mock.send("--identity=work --no-use-imap-only --imap-sent-folder= -1")).ok();
    assert_eq!(deliveries(&mock), ["1: list"]);
}

#[test]
fn yes_is_not_taken_for_a_charset() {
    let place = Place::new();
    let mock = Mock::start(MODERN, |_, _| Action::Usual);
    place.write("mail", b"Subject: Old\n\ncaf\xe9\n");
    place.ferry_with(&mock.send("--transfer-encoding=base64 mail"), "y\nn\nlatin1\n").ok();
    assert_eq!(header(&mock.log().delivered[0], "Content-Type"), "text/plain; charset=latin1");
}
