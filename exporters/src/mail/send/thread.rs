//! Message ids, and which mail replies to which.

use bstr::ByteSlice;
use foldhash::HashMap;
use git_ferry_core::date::Date;
use git_ferry_core::mail::Headers;

/// Ids without their brackets.
#[derive(Clone, Debug, Default)]
pub struct Links {
    pub own: Option<Vec<u8>>,
    pub parent: Option<Vec<u8>>,
    pub ancestors: Vec<Vec<u8>>,
}

impl Links {
    pub fn of(headers: &Headers<'_>) -> Self {
        let first = |name: &str| headers.ids(name).into_iter().next().or_else(|| bare_id(&headers.get(name)?));
        Self { own: first("Message-ID"), parent: first("In-Reply-To"), ancestors: headers.ids("References") }
    }
}

pub fn bare_id(text: &[u8]) -> Option<Vec<u8>> {
    let id = text.trim_with(|letter| letter.is_whitespace() || "<>".contains(letter));
    (!id.is_empty()).then(|| id.iter().copied().filter(|byte| !byte.is_ascii_control()).collect())
}

#[derive(Clone)]
pub struct Thread {
    /// What the next mail replies to, oldest first.
    chain: Vec<Vec<u8>>,
    is_reply: bool,
    links_mails: bool,
    is_deep: bool,
    /// From the id in a file to the one that was delivered.
    delivered: HashMap<Vec<u8>, Vec<u8>>,
    sent: usize,
    id_parts: (String, Vec<u8>),
}

impl Thread {
    pub fn new(in_reply_to: Option<Vec<u8>>, links_mails: bool, is_deep: bool, sender: &[u8]) -> Self {
        let now = Date { offset_minutes: 0, ..Date::now() }.formatted("%Y%m%d%H%M%S").unwrap_or_default();
        let stamp = format!("{}.{}", now.split(' ').next().unwrap_or_default(), std::process::id());
        let address = if sender.contains(&b'@') { sender.to_vec() } else { [sender, b"@localhost"].concat() };
        let (is_reply, chain) = (in_reply_to.is_some(), Vec::from_iter(in_reply_to));
        Self {
            chain,
            is_reply,
            links_mails,
            is_deep,
            delivered: HashMap::default(),
            sent: 0,
            id_parts: (stamp, address),
        }
    }

    /// The links of the next mail, whose file has `given`.
    pub fn place(&self, given: &Links) -> Links {
        let (stamp, address) = &self.id_parts;
        let own =
            given.own.clone().unwrap_or_else(|| [format!("{stamp}-{}-", self.sent + 1).as_bytes(), address].concat());
        let delivered = |id: &Vec<u8>| self.delivered.get(id).unwrap_or(id).clone();
        let (parent, mut ancestors) = match &given.parent {
            Some(parent) if !self.is_reply => {
                (Some(delivered(parent)), given.ancestors.iter().map(delivered).collect())
            }
            _ => (self.chain.last().cloned(), self.chain.clone()),
        };
        ancestors.extend(parent.clone().filter(|_| ancestors.is_empty()));
        Links { own: Some(own), parent, ancestors }
    }

    /// Records that a mail, whose file had the id `given`, went out as `id`.
    pub fn record(&mut self, given: Option<&[u8]>, id: &[u8]) {
        self.delivered.extend(given.map(|given| (given.to_vec(), id.to_vec())));
        if self.links_mails && (self.is_deep || self.sent == 0) {
            self.chain.push(id.to_vec());
        }
        self.sent += 1;
    }
}
