//! Bazaar's globs, as `brz help patterns` describes them. They are nearly Git's.

/// `None` if Git has no such pattern, or Bazaar rejects it.
pub(super) fn translate(pattern: &str) -> Option<String> {
    // A backslash escapes nothing: it is a slash.
    let pattern = pattern.replace('\\', "/");
    let pattern = pattern.trim_end_matches('/');
    if pattern.is_empty() || pattern.contains('\0') {
        return None;
    }
    let Some((folders, name)) = pattern.rsplit_once('/') else { return translate_name(pattern) };

    let mut line = String::from("/");
    for folder in folders.split('/').filter(|folder| !matches!(*folder, "" | ".")) {
        if folder.len() > 1 && folder.chars().all(|letter| letter == '*') {
            line += "**";
        } else {
            line += &translate_name(folder)?;
        }
        line.push('/');
    }
    Some(line + &translate_name(name)?)
}

fn translate_name(mut rest: &str) -> Option<String> {
    let mut name = String::new();
    while let Some(letter) = take_letter(&mut rest) {
        match letter {
            '*' if name.ends_with('*') => {}
            '[' => name += &translate_class(&mut rest)?,
            _ => name.push(letter),
        }
    }
    Some(name)
}

/// `rest` starts after the opening bracket.
fn translate_class(rest: &mut &str) -> Option<String> {
    let mut class = String::from("[");
    if let Some(after) = rest.strip_prefix(['!', '^']) {
        class.push('!');
        *rest = after;
    }
    if let Some(after) = rest.strip_prefix(']') {
        class.push(']');
        *rest = after;
    }
    loop {
        if let Some((name, after)) = rest.strip_prefix("[:").and_then(|named| named.split_once(":]")) {
            class += match name {
                "alnum" => "_[:alnum:]",
                "digit" => "[:digit:]",
                "space" => "[:space:]",
                "blank" => "[:blank:]",
                _ => return None,
            };
            *rest = after;
            continue;
        }
        // Git's classes hold bytes, not characters.
        let letter = take_letter(rest).filter(char::is_ascii)?;
        class.push(letter);
        if letter == ']' {
            return Some(class);
        }
    }
}

fn take_letter(rest: &mut &str) -> Option<char> {
    let mut letters = rest.chars();
    let letter = letters.next()?;
    *rest = letters.as_str();
    Some(letter)
}
