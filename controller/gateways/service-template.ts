/** What the administrator wants in every Gateway's Service. The API server checks the fields of `spec`. */
export interface ServiceTemplate {
  metadata?: { labels?: Record<string, string>; annotations?: Record<string, string> };
  spec?: Record<string, unknown>;
}

function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function parseServiceTemplate(text: string): ServiceTemplate | false {
  let template: unknown;
  try {
    template = JSON.parse(text);
  } catch {
    return false;
  }
  if (!isMap(template)) return false;
  const { metadata = {}, spec = {}, ...unknown } = template;
  if (!isMap(metadata) || !isMap(spec) || Object.keys(unknown).length > 0) return false;
  const isTextMap = (map: unknown) => isMap(map) && Object.values(map).every((value) => typeof value === 'string');
  const sound = Object.entries(metadata).every(
    ([key, map]) => ['labels', 'annotations'].includes(key) && isTextMap(map),
  );
  return sound && !('ports' in spec) && !('selector' in spec) && template;
}
