//! Rewords the errors of the TOML parser and of serde in a user's terms, and adds a remedy.

/// The least Jaro-Winkler similarity at which a word counts as a misspelling of another.
const SIMILAR: f64 = 0.8;

/// Words a syntax error. `found` is the character at which the parser stopped.
pub(super) fn syntax(message: &str, found: Option<char>) -> String {
    match found {
        // Pasted text often has no-break spaces and curly quotes, which look like their ASCII twins.
        Some(found) if !found.is_ascii() => {
            format!("not valid TOML: U+{:04X} is out of place; retype the line in plain ASCII", u32::from(found))
        }
        _ => format!("not valid TOML: {message}"),
    }
}

/// Rewords an error of serde. `key` is the dotted name of the key that `message` is about.
pub(super) fn reword(message: &str, key: Option<&str>) -> String {
    let key = key.unwrap_or_default();
    if let Some((word, choices)) = unknown("field", message) {
        return match (suggestion(word, &choices), key.contains('.')) {
            (Some(meant), _) => format!("unknown key; did you mean `{meant}`?"),
            (None, false) => format!("unknown key; the keys here are {}", choices.join(", ")),
            (None, true) => format!(
                "unknown key; the keys here are {}, and those of the whole file go above its first table",
                choices.join(", ")
            ),
        };
    }
    if let Some((word, choices)) = unknown("variant", message) {
        return match suggestion(word, &choices) {
            Some(meant) => format!("unknown value {word:?}; did you mean {meant:?}?"),
            None => format!("unknown value {word:?}; write one of \"{}\"", choices.join("\", \"")),
        };
    }
    if let Some(missing) = message.strip_prefix("missing field ") {
        return format!("the key {missing} is missing; add it to this table");
    }
    if message.ends_with("expected a sequence") || message.contains("expected struct") {
        return format!("this must be a list of tables; start each with a line [[{key}]]");
    }
    message.into()
}

/// Splits serde's "unknown field `a`, expected one of `b`, `c`" into the unknown word and the choices.
fn unknown<'a>(what: &str, message: &'a str) -> Option<(&'a str, Vec<&'a str>)> {
    let (word, choices) = message.strip_prefix(&format!("unknown {what} `"))?.rsplit_once("`, expected ")?;
    Some((word, choices.split('`').skip(1).step_by(2).collect()))
}

fn suggestion<'a>(word: &str, choices: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored = choices.iter().map(|&choice| (strsim::jaro_winkler(&word, choice), choice));
    scored.filter(|&(score, _)| score >= SIMILAR).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, choice)| choice)
}
