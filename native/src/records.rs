//! The records of a TLS 1.3 connection after its handshake, on the server's side (RFC 8446, sections 4.6.3, 5 and 7).
//! OpenSSL makes the handshake and hands over its traffic secrets. This file does no I/O.

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hkdf::{self, KeyType, Prk};

const HEAD: usize = 5;
const TAG: usize = 16;
const MOST_CONTENT: usize = 16_384;
const MOST_SEALED: usize = MOST_CONTENT + 256;
/// Well below the 2^24.5 records that one AES-GCM key may protect.
const RECORDS_PER_KEY: u64 = 1 << 23;
/// Alerts, key updates and empty records in a row, which cost work and carry nothing.
const MOST_WITHOUT_DATA: u8 = 32;

const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const DATA: u8 = 23;
const KEY_UPDATE: [u8; 4] = [24, 0, 0, 1];

const CLOSE_NOTIFY: u8 = 0;
const UNEXPECTED_MESSAGE: u8 = 10;
const BAD_RECORD_MAC: u8 = 20;
const RECORD_OVERFLOW: u8 = 22;
const ILLEGAL_PARAMETER: u8 = 47;
const DECODE_ERROR: u8 = 50;
const USER_CANCELED: u8 = 90;

/// Why nothing more is read.
#[derive(Clone, Copy)]
pub enum End {
    CloseNotify,
    PeersAlert,
    /// The peer broke the protocol, and is owed this alert.
    Fault(u8),
}

#[derive(Clone, Copy)]
pub struct Suite(&'static aead::Algorithm, hkdf::Algorithm);

impl Suite {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "TLS_AES_128_GCM_SHA256" => Some(Self(&aead::AES_128_GCM, hkdf::HKDF_SHA256)),
            "TLS_AES_256_GCM_SHA384" => Some(Self(&aead::AES_256_GCM, hkdf::HKDF_SHA384)),
            "TLS_CHACHA20_POLY1305_SHA256" => Some(Self(&aead::CHACHA20_POLY1305, hkdf::HKDF_SHA256)),
            _ => None,
        }
    }
}

struct Length(usize);

impl KeyType for Length {
    fn len(&self) -> usize {
        self.0
    }
}

fn expand_label(secret: &Prk, label: &[u8], output: &mut [u8]) {
    let head = [0, output.len() as u8, 6 + label.len() as u8];
    let info = [&head[..], b"tls13 ", label, &[0]];
    secret.expand(&info, Length(output.len())).and_then(|key| key.fill(output)).expect("keys are short");
}

/// What protects one direction.
struct Keys {
    suite: Suite,
    secret: Prk,
    key: LessSafeKey,
    iv: [u8; aead::NONCE_LEN],
    sequence: u64,
}

impl Keys {
    fn new(suite: Suite, secret: &[u8]) -> Self {
        let secret = Prk::new_less_safe(suite.1, secret);
        let (mut key, mut iv) = ([0; 32], [0; aead::NONCE_LEN]);
        let key = &mut key[..suite.0.key_len()];
        expand_label(&secret, b"key", key);
        expand_label(&secret, b"iv", &mut iv);
        let key = LessSafeKey::new(UnboundKey::new(suite.0, key).expect("the length is the cipher's own"));
        Self { suite, secret, key, iv, sequence: 0 }
    }

    fn update(&mut self) {
        let mut next = [0; 48];
        let next = &mut next[..self.suite.1.len()];
        expand_label(&self.secret, b"traffic upd", next);
        *self = Self::new(self.suite, next);
    }

    fn next_nonce(&mut self) -> Nonce {
        let mut nonce = self.iv;
        nonce[4..].iter_mut().zip(self.sequence.to_be_bytes()).for_each(|(byte, count)| *byte ^= count);
        self.sequence += 1;
        Nonce::assume_unique_for_key(nonce)
    }
}

fn head_of(bytes: &[u8]) -> Option<([u8; HEAD], usize)> {
    let head = *bytes.first_chunk::<HEAD>()?;
    Some((head, u16::from_be_bytes([head[3], head[4]]).into()))
}

pub struct Records {
    incoming: Keys,
    outgoing: Keys,
    most_content: usize,
    /// The start of a handshake message, which records may cut anywhere.
    message: Vec<u8>,
    owes_update: bool,
    without_data: u8,
    /// The start of a record. It goes before the next bytes that `open` gets.
    pub partial: Vec<u8>,
    pub end: Option<End>,
}

impl Records {
    /// `tickets` are the whole records that OpenSSL has already sealed with `own_secret`.
    pub fn new(suite: Suite, peers_secret: &[u8], own_secret: &[u8], mut tickets: &[u8], most_content: usize) -> Self {
        let mut outgoing = Keys::new(suite, own_secret);
        while let Some((_, length)) = head_of(tickets) {
            outgoing.sequence += 1;
            tickets = tickets.get(HEAD + length..).unwrap_or_default();
        }
        Self {
            incoming: Keys::new(suite, peers_secret),
            outgoing,
            most_content: most_content.clamp(512, MOST_CONTENT),
            message: Vec::new(),
            owes_update: false,
            without_data: 0,
            partial: Vec::new(),
            end: None,
        }
    }

    /// Deciphers the records in `bytes`, leaves their data at its start, and returns how much that is.
    pub fn open(&mut self, bytes: &mut [u8]) -> usize {
        let (mut at, mut filled) = (0, 0);
        while let Some((head, length)) = head_of(&bytes[at..]) {
            let next = at + HEAD + length;
            let opened = match bytes.get_mut(filled..next) {
                _ if head[0] != DATA => Err(End::Fault(UNEXPECTED_MESSAGE)),
                _ if length > MOST_SEALED => Err(End::Fault(RECORD_OVERFLOW)),
                Some(room) => self.open_one(head, room, at + HEAD - filled),
                None => break,
            };
            match opened {
                Ok(count) => (at, filled) = (next, filled + count),
                Err(end) => (at, self.end) = (bytes.len(), Some(end)),
            }
        }
        self.partial = bytes[at..].to_vec();
        filled
    }

    fn open_one(&mut self, head: [u8; HEAD], room: &mut [u8], start: usize) -> Result<usize, End> {
        let nonce = self.incoming.next_nonce();
        let opened = self.incoming.key.open_within(nonce, Aad::from(head), room, start..);
        let padded = opened.map_err(|_| End::Fault(BAD_RECORD_MAC))?;
        if padded.len() > MOST_CONTENT + 1 {
            return Err(End::Fault(RECORD_OVERFLOW));
        }
        let length = padded.iter().rposition(|&byte| byte != 0).ok_or(End::Fault(UNEXPECTED_MESSAGE))?;
        let (kind, content) = (padded[length], &padded[..length]);
        self.without_data = if kind == DATA && length > 0 { 0 } else { self.without_data + 1 };
        if self.without_data > MOST_WITHOUT_DATA || (kind != HANDSHAKE && !self.message.is_empty()) {
            return Err(End::Fault(UNEXPECTED_MESSAGE));
        }
        match (kind, content) {
            (DATA, _) => Ok(length),
            (HANDSHAKE, [_, ..]) => self.take_message(content).map(|()| 0),
            (ALERT, [_, CLOSE_NOTIFY]) => Err(End::CloseNotify),
            (ALERT, [_, USER_CANCELED]) => Ok(0),
            (ALERT, [_, _]) => Err(End::PeersAlert),
            _ => Err(End::Fault(UNEXPECTED_MESSAGE)),
        }
    }

    /// After the handshake, a client may send only KeyUpdate, and that must end its record.
    fn take_message(&mut self, piece: &[u8]) -> Result<(), End> {
        self.message.extend_from_slice(piece);
        let Some((head, body)) = self.message.split_first_chunk::<4>() else { return Ok(()) };
        match body {
            _ if head[0] != KEY_UPDATE[0] => return Err(End::Fault(UNEXPECTED_MESSAGE)),
            _ if *head != KEY_UPDATE => return Err(End::Fault(DECODE_ERROR)),
            [] => return Ok(()),
            [asks @ (0 | 1)] => self.owes_update |= *asks == 1,
            [_] => return Err(End::Fault(ILLEGAL_PARAMETER)),
            _ => return Err(End::Fault(UNEXPECTED_MESSAGE)),
        }
        self.message.clear();
        self.incoming.update();
        Ok(())
    }

    /// Appends the records that carry `data`.
    pub fn seal(&mut self, data: &[u8], output: &mut Vec<u8>) {
        for content in data.chunks(self.most_content) {
            if std::mem::take(&mut self.owes_update) || self.outgoing.sequence >= RECORDS_PER_KEY {
                self.seal_one(HANDSHAKE, &[&KEY_UPDATE[..], &[0]].concat(), output);
                self.outgoing.update();
            }
            self.seal_one(DATA, content, output);
        }
    }

    /// Appends our last record: the alert that a fault has earned, or else close_notify.
    pub fn seal_end(&mut self, output: &mut Vec<u8>) {
        match self.end {
            Some(End::Fault(description)) => self.seal_one(ALERT, &[2, description], output),
            _ => self.seal_one(ALERT, &[1, CLOSE_NOTIFY], output),
        }
    }

    fn seal_one(&mut self, kind: u8, content: &[u8], output: &mut Vec<u8>) {
        let [high, low] = ((content.len() + 1 + TAG) as u16).to_be_bytes();
        let head = [DATA, 3, 3, high, low];
        output.extend_from_slice(&head);
        let start = output.len();
        output.extend_from_slice(content);
        output.push(kind);
        let nonce = self.outgoing.next_nonce();
        let tag = self.outgoing.key.seal_in_place_separate_tag(nonce, Aad::from(head), &mut output[start..]);
        output.extend_from_slice(tag.expect("a record is short").as_ref());
    }
}
