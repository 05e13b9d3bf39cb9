/** One section's text, free of directives and variables. While the text stays the same, so does the object. */
export interface SectionSource {
  readonly kind: string;
  readonly text: string;
  readonly file: string;
  /** Of its first line. It moves when the sections above it change. */
  readonly line: number;
  /** For the compiler: what it last made of this section. */
  unit?: object | null;
  /** The section that has taken over what was compiled from this one. Its line now counts for this one too. */
  heir?: SectionSource | null;
}

/**
 * A few dozen sections that follow each other. While none of them changes, neither does the object, and every step of a
 * reload passes over it whole: touching each of 10,000 sections took a third of a reload.
 */
export class SectionGroup {
  readonly id: number;
  readonly sections: GroupedSection[] = [];
  /**
   * All that its sections know of it. If they knew the group, one old stream would keep its section's neighbours alive,
   * they their next groups, and so on through every later config.
   */
  readonly start: { line: number };
  /** For the compiler: what it last made of this group. */
  unit: object | null = null;

  constructor(id: number, line: number) {
    this.id = id;
    this.start = { line };
  }

  /** Takes the section from the group that it was in. */
  add(section: GroupedSection, offset: number): void {
    section.groupStart = this.start;
    section.offset = offset;
    this.sections.push(section);
  }
}

export interface SectionText {
  readonly id: number;
  readonly kind: string;
  readonly text: string;
  readonly file: string;
}

export class GroupedSection implements SectionText, SectionSource {
  readonly id: number;
  readonly kind: string;
  readonly text: string;
  readonly file: string;
  groupStart: { readonly line: number } | null = null;
  /** Lines from the start of its group. */
  offset = 0;
  unit: object | null = null;
  heir: SectionSource | null = null;

  constructor({ id, kind, text, file }: SectionText) {
    this.id = id;
    this.kind = kind;
    this.text = text;
    this.file = file;
  }

  get line(): number {
    return this.heir?.line ?? (this.groupStart?.line ?? 0) + this.offset;
  }
}
