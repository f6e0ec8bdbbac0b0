//! The input is a piece size, a length of headers, and bytes that are decoded both as they are and
//! inside a message with right CRCs, which the fuzzer would never find by itself.

#![no_main]

use tower_sigv4::{
    ErrorKind,
    event_stream::{Decoder, Message},
};

fn decode(bytes: &[u8], piece: usize) -> Result<Vec<Message>, ErrorKind> {
    let (mut decoder, mut messages) = (Decoder::new(), Vec::new());
    for piece in bytes.chunks(piece) {
        decoder.push(piece);
        while let Some(message) = decoder.decode().map_err(|error| error.kind())? {
            messages.push(message);
        }
    }
    decoder.finish().map(|()| messages).map_err(|error| error.kind())
}

fn with_crc(bytes: Vec<u8>) -> Vec<u8> {
    [&bytes[..], &crc_fast::crc32_iso_hdlc(&bytes).to_be_bytes()].concat()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [piece, high, low, rest @ ..] = input else { return };
    let lengths = [(rest.len() as u32 + 16).to_be_bytes(), [0, 0, *high, *low]].concat();
    let framed = with_crc([&with_crc(lengths), rest].concat());
    let any_lengths = [with_crc(rest.iter().copied().take(8).collect()), rest.to_vec()].concat();

    for bytes in [rest, &framed.repeat(2), &any_lengths] {
        let decoded = decode(bytes, usize::from(*piece) + 1);
        assert_eq!(decoded, decode(bytes, usize::MAX));
        if let Ok(messages) = decoded {
            // A header above 32,767 bytes is read, but never written.
            let encoded: Result<Vec<_>, _> = messages.iter().map(Message::encode).collect();
            assert!(encoded.map_or(bytes.len() > 32_767, |encoded| encoded.concat() == bytes));
        }
    }
});
