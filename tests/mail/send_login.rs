//! `send-email`: mechanisms of logging in, credential helpers, and certificates at both ends.

use git_ferry_core::mail::transfer::to_base64;

use super::*;
use crate::support::smtp::Server;
use crate::support::smtp_mock::{Action, Mock, reply};

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

fn base64(text: &str) -> String {
    String::from_utf8(to_base64(text.as_bytes())).unwrap().replace('\n', "")
}

/// Adds a credential helper that gives `answer`, and saves each request beside the repository as `NAME.ACTION`.
fn add_helper(source: &Place, key: &str, name: &str, answer: &str) {
    script(source, &format!("../{name}"), &format!("cat >\"$0.$1\"; test \"$1\" != get || printf '{answer}'"));
    source.git(&format!("config --add {key} !../{name}")).ok();
}

#[test]
fn each_mechanism_says_what_its_specification_does() {
    let source = small_series(&Place::new());
    let login = |mechanism: &'static str, options: &str| {
        let mock = Mock::start(&["AUTH GSSAPI CRAM-MD5 OAUTHBEARER", "AUTH=XOAUTH2"], |line, log| match line {
            "AUTH CRAM-MD5" => reply(&format!("334 {}", base64("<1896.697170952@postoffice.reston.mci.net>"))),
            "AUTH XOAUTH2" => reply("334 "),
            _ if log.lines.len() == 3 && !line.starts_with("MAIL") => reply("235 welcome"),
            _ => Action::Usual,
        });
        source.ferry(&mock.send(&format!("--smtp-auth={mechanism} {options} -1"))).ok();
        mock
    };

    // The example of RFC 2195.
    let mock = login("CRAM-MD5", "--smtp-user=tim --smtp-pass=tanstaaftanstaaf");
    assert_eq!(mock.log().lines[2], base64("tim b913a602c7eda7a495b4e6e7334d3890"));

    let mock = login("OAUTHBEARER", "--smtp-user=a,b=c --smtp-pass=token");
    let response = format!("n,a=a=2Cb=3Dc,\x01host=127.0.0.1\x01port={}\x01auth=Bearer token\x01\x01", mock.port);
    assert_eq!(mock.log().lines[1], format!("AUTH OAUTHBEARER {}", base64(&response)));

    // A token this long does not fit on a command's line.
    let token = "t".repeat(2000);
    let mock = login("XOAUTH2", &format!("--smtp-user=ann --smtp-pass={token}"));
    assert_eq!(mock.log().lines[2], base64(&format!("user=ann\x01auth=Bearer {token}\x01\x01")));
}

#[test]
fn only_a_token_that_the_server_calls_wrong_is_erased() {
    for (mechanism, acknowledgement, verdict) in
        [("XOAUTH2", "", "535"), ("OAUTHBEARER", "AQ==", "535"), ("XOAUTH2", "", "454")]
    {
        let place = Place::new();
        let source = with_programs(&small_series(&place));
        add_helper(&source, "credential.helper", "helper", "password=s3cret\\n");
        let mock = Mock::start(&["AUTH XOAUTH2 OAUTHBEARER"], move |line, _| match line {
            _ if line.starts_with("AUTH") => reply(&format!("334 {}", base64("{\"status\":\"401\"}"))),
            _ if line == acknowledgement => reply(&format!("{verdict}-no\n{verdict} not s3cret")),
            _ => Action::Usual,
        });
        let command = mock.send(&format!("--smtp-user=ann --smtp-auth={mechanism} --smtp-debug=1 -1"));
        let failed = source.ferry(&command).fails(128, &format!("refused to log in ann ({verdict})"));
        assert!(!failed.stderr.contains("s3cret") && !place.has("helper.store"));
        assert_eq!(place.has("helper.erase"), verdict == "535");
    }
}

#[test]
fn an_expired_token_is_refreshed_by_the_next_helper() {
    let place = Place::new();
    let source = with_programs(&small_series(&place));
    let mock = Mock::start(&["AUTH PLAIN"], |_, _| Action::Usual);
    let own_key = format!("credential.smtp://127.0.0.1:{}.helper", mock.port);
    add_helper(&source, "credential.smtp://other.example.invalid.helper", "other", "password=other\\n");
    add_helper(&source, &own_key, "cache", "password=old\\npassword_expiry_utc=1000\\noauth_refresh_token=first\\n");
    let fresh = "username=real\npassword=fresh\noauth_refresh_token=second\npassword_expiry_utc=4000000000\n";
    add_helper(&source, "credential.helper", "oauth", fresh);

    source.ferry(&mock.send("--smtp-user=ann -1")).ok();
    assert_eq!(mock.log().lines[1], format!("AUTH PLAIN {}", base64("\0real\0fresh")));
    let server = format!("protocol=smtp\nhost=127.0.0.1:{}\n", mock.port);
    assert_eq!(place.read("oauth.get"), format!("{server}username=ann\noauth_refresh_token=first\n").as_bytes());
    assert_eq!(place.read("cache.store"), format!("{server}{fresh}").as_bytes());
    assert!(!place.has("other.get"));
}

#[test]
fn a_token_that_runs_out_between_connections_is_fetched_again() {
    let place = Place::new();
    let source = with_programs(&small_series(&place));
    let answer = "echo password=token$$; echo password_expiry_utc=$(($(date +%s) + 2))";
    script(&place, "helper", &format!("cat >/dev/null; {answer}"));
    source.git("config credential.helper !../helper").ok();
    let mock = Mock::start(&["AUTH PLAIN"], |_, _| Action::Usual);
    source.ferry(&mock.send("--smtp-user=ann --batch-size=1 --relogin-delay=3 -2")).ok();
    let logins: Vec<String> = mock.log().lines.into_iter().filter(|line| line.starts_with("AUTH")).collect();
    assert!(logins.len() == 2 && logins[0] != logins[1]);
}

#[test]
fn nobody_is_asked_after_quit_or_without_interaction() {
    let place = Place::new();
    script(&place, "askpass", "echo asked");
    let source = with_programs(&small_series(&place)).with("GIT_ASKPASS", place.path.join("askpass").to_str().unwrap());
    let mock = Mock::start(&["AUTH PLAIN"], |_, _| Action::Usual);
    let command = mock.send("--smtp-user=ann -1");
    source.ferry(&format!("-c credential.interactive=false {command}")).fails(128, "credential.interactive");
    add_helper(&source, "credential.helper", "first", "quit=1\\n");
    add_helper(&source, "credential.helper", "second", "password=second\\n");
    source.ferry(&command).fails(128, "told us to quit");
    assert_eq!(mock.log().count("AUTH"), 0);
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn a_named_self_signed_certificate_is_trusted_for_its_host_and_time() {
    let place = Place::new();
    let source = small_series(&place);
    let authority = "basicConstraints=critical,CA:TRUE";
    let cases = [
        ("listed", "server", "subjectAltName=IP:127.0.0.1", 2, None),
        ("common", "127.0.0.1", "", 2, None),
        ("other", "127.0.0.1", "subjectAltName=DNS:other.example.invalid", 2, Some("not valid for name")),
        ("unnamed", "127.0.0.10", "", 2, Some("not valid for name")),
        ("expired", "server", "subjectAltName=IP:127.0.0.1", 0, Some("expired")),
    ];
    for (name, subject, names, days, _) in cases {
        place.write(&format!("{name}/extensions"), format!("{authority}\n{names}\n"));
        let folder = place.at(name);
        folder.tool("openssl", &format!("req {NEW_KEY} -keyout server.key -out request -subj /CN={subject}"), "").ok();
        let sign = format!("x509 -req -in request -key server.key -extfile extensions -days {days} -out server.pem");
        folder.tool("openssl", &sign, "").ok();
    }
    std::thread::sleep(std::time::Duration::from_millis(1100));

    for (name, .., complaint) in cases {
        let server = Server::start_in(place.at(name), "--encryption=starttls");
        let trusting = |path: &str| server.send(&format!("--smtp-encryption=tls --smtp-ssl-cert-path=../{path} -1"));
        let stranger = if name == "listed" { "common" } else { "listed" };
        let refusal = if name == "expired" { "expired" } else { "certificate is self-signed" };
        source.ferry(&trusting(&format!("{stranger}/server.pem"))).fails(128, refusal);
        let ran = source.ferry(&trusting(&format!("{name}/server.pem")));
        match complaint {
            Some(complaint) => ran.fails(128, complaint),
            None => ran.ok(),
        };
        assert_eq!(server.mails().len(), usize::from(complaint.is_none()), "{name}");
    }
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn a_client_certificate_is_shown_to_a_server_that_demands_one() {
    let place = Place::new();
    let source = small_series(&place);
    let server = Server::start(&place, "server", "--encryption=tls --clients=authority.pem");
    for command in [
        format!("req {NEW_KEY} -keyout client.key -out request -subj /CN=client"),
        "x509 -req -in request -CA server/authority.pem -CAkey server/authority.key -out client.pem".into(),
        "pkey -in client.key -aes128 -passout pass:s3cret -out locked.key".into(),
    ] {
        place.tool("openssl", &command, "").ok();
    }
    place.write("both.pem", [place.read("client.key"), place.read("client.pem")].concat());

    let command = server.send("--smtp-encryption=ssl --smtp-ssl-cert-path=../server/authority.pem -1");
    source.ferry(&command).fails(128, "127.0.0.1");
    source.git("config sendemail.smtpSSLClientKey ../client.key").ok();
    source.ferry(&command).fails(128, "smtpSSLClientCert is not");
    source.git("config sendemail.smtpSSLClientCert ../client.pem").ok();
    source.ferry(&format!("{command} --smtp-ssl-client-key=../locked.key")).fails(128, "passphrase");
    source.ferry(&format!("{command} --smtp-ssl-client-key=../server/server.key")).fails(128, "not the key");
    assert_eq!(server.mails().len(), 0);

    source.ferry(&command).ok();
    source.ferry(&format!("{command} --smtp-ssl-client-cert=../both.pem --smtp-ssl-client-key=")).ok();
    assert_eq!(server.mails().len(), 2);
}
