// A certificate's names as OpenSSL reads them.
//
// Node can give them as objects, from toLegacyObject() and getPeerCertificate(). But Node 24 aborts
// the process there if any value is not text, and a stranger can send such a name. Their printed form
// is safe to ask for.

/**
 * The values of one attribute, such as `CN`, in a certificate's `subject` or `issuer`. OpenSSL prints
 * each attribute on a line, or after ` + `, and puts a backslash before what could be taken for either.
 */
export function valuesIn(name: string | undefined, attribute: string): string[] {
  return (name ?? '')
    .split(/\n| \+ /)
    .filter((part) => part.startsWith(`${attribute}=`))
    .map((part) =>
      part
        .slice(attribute.length + 1)
        .replace(/\\([0-9A-F]{2}|.)/g, (_all, escaped: string) =>
          escaped.length === 1 ? escaped : String.fromCharCode(Number.parseInt(escaped, 16)),
        ),
    );
}

/** Of several, Go takes the last. */
export function commonNameOf({ subject }: { subject: string | undefined }): string {
  return valuesIn(subject, 'CN').at(-1) ?? '';
}
