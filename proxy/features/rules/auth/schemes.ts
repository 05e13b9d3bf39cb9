const SCHEMES = {
  bcrypt: /^\$2[aby]\$\d\d\$[./A-Za-z\d]{53}$/,
  sha2: /^\$[56]\$(rounds=\d+\$)?[^$]*\$[./A-Za-z\d]+$/,
  md5: /^\$(1|apr1)\$[^$]*\$[./A-Za-z\d]{22}$/,
  sha1: /^\{S?SHA\}[+/A-Za-z\d]{27,}=*$/,
  des: /^[./A-Za-z\d]{13}$/,
};

export type Scheme = keyof typeof SCHEMES;

export function schemeOf(hash: string): Scheme | undefined {
  return (Object.keys(SCHEMES) as Scheme[]).find((scheme) => SCHEMES[scheme].test(hash));
}
