//! The little XML that AWS's responses need.

use quick_xml::{Reader, escape::resolve_xml_entity, events::Event};
use zeroize::Zeroizing;

/// Nothing that we look for is deeper than this.
const MAX_DEPTH: usize = 8;

/// The text of each element of a document, as far as that is well-formed.
pub(crate) struct Xml {
    /// Local names joined by `/`, in the order in which the elements end.
    elements: Vec<(String, Zeroizing<String>)>,
}

impl Xml {
    pub(crate) fn parse(document: &[u8]) -> Self {
        let mut reader = Reader::from_reader(document);
        reader.config_mut().expand_empty_elements = true;
        let mut elements = Vec::new();
        let mut path = Vec::<String>::new();
        let mut text = Zeroizing::new(String::new());
        loop {
            match reader.read_event() {
                Ok(Event::Start(tag)) => {
                    // A long name would be copied into the path of every element inside it.
                    let name = tag.local_name().into_inner();
                    path.push(String::from_utf8_lossy(&name[..name.len().min(64)]).into_owned());
                    text.clear();
                }
                Ok(Event::End(_)) => {
                    if path.len() <= MAX_DEPTH {
                        elements.push((path.join("/"), std::mem::take(&mut text)));
                    }
                    path.pop();
                }
                Ok(Event::Text(part)) => text.push_str(&String::from_utf8_lossy(&part)),
                Ok(Event::CData(part)) => text.push_str(&String::from_utf8_lossy(&part)),
                Ok(Event::GeneralRef(entity)) => match entity.resolve_char_ref() {
                    Ok(Some(character)) => text.push(character),
                    _ => text.extend(str::from_utf8(&entity).ok().and_then(resolve_xml_entity)),
                },
                Ok(Event::Eof) | Err(_) => return Self { elements },
                Ok(_) => {}
            }
        }
    }

    /// Each whole element's path and trimmed text, in the order in which they end.
    pub(crate) fn elements(&self) -> impl Iterator<Item = (&str, &str)> {
        self.elements.iter().map(|(path, text)| (path.as_str(), text.trim()))
    }

    /// The text of the first whole element whose path ends in `path`, as in `Error/Code`.
    pub(crate) fn text(&self, path: &str) -> Option<&str> {
        let fits = |full: &str| {
            full.strip_suffix(path).is_some_and(|above| above.is_empty() || above.ends_with('/'))
        };
        self.elements().find(|(full, _)| fits(full)).map(|(_, text)| text)
    }
}

/// Whether the document's outermost element is `Error`. Only its start is parsed.
pub(crate) fn is_error(document: &[u8]) -> bool {
    let mut reader = Reader::from_reader(document);
    loop {
        match reader.read_event() {
            Ok(Event::Start(tag)) => return tag.local_name().into_inner() == b"Error",
            Ok(Event::Text(text)) if text.trim_ascii().is_empty() => {}
            Ok(Event::Decl(_) | Event::Comment(_)) => {}
            _ => return false,
        }
    }
}
