//! Who wrote a mail whose `From` a list has replaced by its own address.

use bstr::ByteSlice;

use super::words::decode_lossy;
use super::{Headers, parse_person, split_addresses, words_of};

const LIST_FIELDS: [&str; 6] = ["List-Id", "List-Post", "X-BeenThere", "Mailing-List", "List-Unsubscribe", "Reply-To"];

/// The value that `From` had when the mail was sent.
pub(super) fn original_from(headers: &Headers<'_>, message: &[u8]) -> Option<Vec<u8>> {
    let from = headers.get("From")?;
    // Mailman's archives write `name at host (Full Name)`.
    if let [_, b"at", _, [b'(', ..], ..] = Vec::from_iter(words_of(&from))[..]
        && !from.contains(&b'@')
    {
        return Some(from.replacen(" at ", "@", 1));
    }
    if let Some(original) = headers.get("X-Original-From").filter(|original| original.contains(&b'@')) {
        return Some(original);
    }
    let (list, is_from_list) = (parse_person(&from), LIST_FIELDS.iter().any(|field| headers.get(field).is_some()));
    let shown = decode_lossy(&list.name);
    let Some((name, _)) = shown.split_once_str(" via ").filter(|_| is_from_list) else { return Some(from) };
    let name = name.trim_with(|letter| "'\" ".contains(letter));

    let members = |field: &str| {
        headers.all(field).flat_map(|list| Vec::from_iter(split_addresses(&list).into_iter().map(Vec::from))).collect()
    };
    let [reply_to, copies, senders]: [Vec<Vec<u8>>; 3] = ["Reply-To", "Cc", "X-Original-Sender"].map(members);
    let signers = message.lines().filter_map(|line| line.strip_prefix(b"Signed-off-by:"));
    let is_other =
        |member: &&[u8]| member.contains(&b'@') && !parse_person(member).email.eq_ignore_ascii_case(&list.email);
    let mut known = reply_to.iter().chain(&copies).map(Vec::as_slice).chain(signers).filter(is_other);
    let named = known.find(|member| decode_lossy(&parse_person(member).name) == name).map(Vec::from);
    let by_address = || {
        let address = parse_person(senders.iter().chain(&reply_to).map(Vec::as_slice).find(is_other)?).email;
        Some([b"\"", &name.replace("\"", "\\\"")[..], b"\" <", &address, b">"].concat())
    };
    named.or_else(by_address).or(Some(from))
}
