const HIDDEN = '[redacted]';
const HEADER = String.raw`(?:proxy-)?authorization|(?:set-)?cookie|x-[\w-]{0,30}(?:key|token|secret)`;
const SECRET = String.raw`[\w-]{0,30}(?:password|passwd|passphrase|pwd|secret|token|credentials?|signature|(?:api|access|account|private|secret)[_-]?key)`;

// Every repeat before a required character is bounded, so that a long text takes time in step with its length.
const CREDENTIALS: RegExp[] = [
  // The user and password of a URL. A port is not a password.
  /(:\/\/)(?:[^\s:/@]{0,256}:(?!\d{1,5}(?:[/?#\s]|$))[^\s"'<>]{0,512}|[^\s/?#"'<>]{1,512})(?=@)/g,
  /([?&](?:key|sig|code|auth|jwt|session)=)[^&\s"'\\]+/gi,
  new RegExp(String.raw`\b((?:${HEADER}|${SECRET})\\?["']?\s{0,3}(?:=>|[:=])\s{0,3}(\\?["']))(?:(?!\2)[^\n])+`, 'gi'),
  new RegExp(String.raw`\b((?:${HEADER}|${SECRET})=)(?!\\?["'>])[^&\s;,"']+`, 'gi'),
  /\b(authorization: (?:Basic|Bearer|Digest|Token) )[^\s"'\\]+/gi,
  /\b(cookie: )(?=[\w.-]{1,100}=)[^\n]+/gi,
  // After a colon, "password: too short" is a sentence. A digit or great length tells a credential from a word.
  new RegExp(
    String.raw`\b((?:${HEADER}|${SECRET}|api key(?: provided)?): )(?!\w{1,20}://)(?=[^\s"']{0,64}\d|[^\s"']{16})[^\s"']{4,}`,
    'gi',
  ),
  /\b(Bearer )(?!(?:tokens?|auth\w*|scheme|realm|error|is|of|or|and)\b)[\w.~+/=-]+/g,
  /\b(Basic )(?=[a-z]{0,64}[A-Z\d].{0,64}?[A-Z\d=])[A-Za-z\d+/]{8,}={0,2}/g,
  // A callback's id is its credential.
  /(\/callbacks\/)[\w.~-]{20,}(?=\/)/g,
  /()\beyJ[\w-]{1,2048}\.[\w-]+\.?[\w-]*/g,
  /()\b(?:[sr]k[-_](?=[\w*-]{0,40}[\dA-Z*])|whsec_|gh[pousr]_|github_pat_|xox[a-z]-|AIza|AKIA|ASIA)[\w*-]{12,}/g,
  /(-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----)[^-]+/g,
];

/** Hides what looks like a credential. It goes by form, so a bare secret in a sentence passes. */
export function withoutCredentials(text: string): string {
  return CREDENTIALS.reduce((rest, pattern) => rest.replace(pattern, `$1${HIDDEN}`), text);
}

/** Replaces half of a surrogate pair, which UTF-8 cannot hold and Python cannot print. */
export function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, '\ufffd');
}

/** Error text that may be stored, logged and shown. */
export function safeText(text: string, maxLength: number): string {
  // Cut late, or a URL could lose the "@" that marks its password.
  const safe = withoutCredentials(text.slice(0, maxLength + 1024));
  return wellFormed(Math.max(safe.length, text.length) > maxLength ? `${safe.slice(0, maxLength)}…` : safe);
}
