//! `mailinfo` and `mailsplit`: two steps of `am` as commands of their own.

use std::borrow::Cow;
use std::fs;

use bstr::{BString, ByteSlice};
use git_ferry_core::drop_in::{DropIn, Flag, Parsed, Syntax};
use git_ferry_core::mail::{Brackets, QuotedCr, Reading, Scissors, mbox};
use git_ferry_core::program::Console;
use git_ferry_core::{AtPath, Error, OpenOptions, Result, Site, path_from_bytes};

use super::mailbox;

pub const MAILINFO: DropIn = DropIn {
    name: "mailinfo",
    about: "Take the mail on standard input apart, as `git mailinfo` does",
    operands: "MESSAGE-FILE PATCH-FILE",
    syntax: Syntax {
        flags: &[&[
            Flag("-k", "Keep the subject whole"),
            Flag("-b", "Keep the brackets in the subject that do not say PATCH"),
            Flag("-u", "Convert names and the message to i18n.commitEncoding, which is the default"),
            Flag("--encoding=CHARSET", "Convert them to this"),
            Flag("-n", "Do not convert them"),
            Flag("-m, --[no-]message-id", "End the message with the mail's Message-ID"),
            Flag("--[no-]scissors", "Drop what is above a scissors line"),
            Flag("--quoted-cr=ACTION", "What to do with CRLF inside a transfer encoding: nowarn, warn or strip"),
            Flag("--[no-]inbody-headers", "Read From, Subject and Date at the top of the body, which is the default"),
        ]],
        passes_on: false,
    },
    run: mailinfo,
};

pub const MAILSPLIT: DropIn = DropIn {
    name: "mailsplit",
    about: "Write each mail of a mailbox to a numbered file, as `git mailsplit` does",
    operands: "-oFOLDER [MBOX | MAILDIR]...",
    syntax: Syntax {
        flags: &[&[
            Flag("-o=FOLDER", "Where the files go"),
            Flag("-b", "Take a file that has no `From ` line as one mail"),
            Flag("-d=DIGITS", "The width of the numbers [default: 4]"),
            Flag("-f=N", "Start after this number"),
            Flag("--keep-cr", "Keep the CR of CRLF"),
            Flag("--mboxrd", "Undo the quoting of `From ` lines"),
        ]],
        passes_on: false,
    },
    run: mailsplit,
};

fn mailinfo(open: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let [message_file, patch_file] = &parsed.operands[..] else {
        return Err(Error::usage("mailinfo takes two files: one for the message and one for the patch"));
    };
    let mut reading = Reading::configured(Site::discover(open)?.config())?;
    let usual = reading.encoding.clone();
    reading.quoted_cr.get_or_insert(QuotedCr::Warn);
    for flag in &parsed.flags {
        match flag.name {
            "k" => reading.brackets = None,
            "b" => reading.brackets = reading.brackets.and(Some(Brackets::WithPatch)),
            "u" => reading.encoding.clone_from(&usual),
            "encoding" | "n" => reading.encoding.clone_from(&flag.value),
            "message-id" => reading.adds_message_id = flag.is_on,
            "scissors" => reading.scissors = if flag.is_on { Scissors::Asked } else { Scissors::Ignored },
            "quoted-cr" => reading.quoted_cr = Some(QuotedCr::named(flag.text()).ok_or_else(|| flag.bad_value())?),
            _ => reading.reads_overrides = flag.is_on,
        }
    }
    let mail = mailbox::read(console.input)?;
    if mail.trim_ascii().is_empty() {
        console.say("error: empty patch");
        return Ok(1);
    }
    let info = reading.read(&mail)?;
    info.warnings.iter().for_each(|warning| console.warn(warning));
    for (file, text) in [(message_file, &info.body), (patch_file, &info.patch)] {
        fs::write(path_from_bytes(file), text).at_path(path_from_bytes(file))?;
    }
    console.out.write_all(&info.summary())?;
    Ok(0)
}

fn mailsplit(_: &OpenOptions, parsed: Parsed, console: &mut Console<'_>) -> Result<u8> {
    let last = |name: &str| parsed.flags.iter().rfind(|flag| flag.name == name);
    let folder =
        last("o").and_then(|flag| flag.path()).ok_or_else(|| Error::usage("mailsplit needs -o and a folder"))?;
    let width = last("d").map_or(Ok(4), |flag| {
        flag.number().ok().filter(|width| (3..10).contains(width)).ok_or_else(|| flag.bad_value())
    })?;
    let first: u32 = last("f").map_or(Ok(0), |flag| flag.number())?;
    let mut count = 0u64;
    let mut save = |mail: &[u8]| {
        let mail = if last("keep-cr").is_some() { Cow::from(mail) } else { mail.replace("\r\n", "\n").into() };
        count += 1;
        let path = folder.join(format!("{:0width$}", u64::from(first) + count));
        let mail = if last("mboxrd").is_some() { mbox::unescape(&mail) } else { Cow::from(&*mail) };
        fs::File::create_new(&path).and_then(|mut file| std::io::Write::write_all(&mut file, &mail)).at_path(&path)
    };
    let standard_input = [BString::from("-")];
    for name in if parsed.operands.is_empty() { &standard_input[..] } else { &parsed.operands } {
        let path = path_from_bytes(name);
        if path.is_dir() {
            mailbox::files_in(path)?.iter().try_for_each(|file| save(&mailbox::read_file(file)?))?;
            continue;
        }
        let text = if name == "-" { mailbox::read(console.input)? } else { mailbox::read_file(path)? };
        let text = text.trim_ascii_start();
        match text.lines().next() {
            Some(line) if mbox::is_separator(line) => mbox::split(text).into_iter().try_for_each(&mut save)?,
            Some(_) if last("b").is_some() => save(text)?,
            None if name == "-" => {}
            first_line => {
                console.say(if first_line.is_some() { "corrupt mailbox" } else { "error: empty mbox" });
                return Ok(1);
            }
        }
    }
    writeln!(console.out, "{count}")?;
    Ok(0)
}
