/**
 * What a tenant's rule may use. It is all of ModSecurity's language that reads only the request, and changes only the
 * transaction. Names are compared in lower case.
 */

const lowerCased = (names: string): ReadonlyMap<string, string> =>
  new Map(names.split(/\s+/).map((name) => [name.toLowerCase(), name]));

export const VARIABLES =
  lowerCased(`ARGS ARGS_COMBINED_SIZE ARGS_GET ARGS_GET_NAMES ARGS_NAMES ARGS_POST ARGS_POST_NAMES
  AUTH_TYPE DURATION FILES FILES_COMBINED_SIZE FILES_NAMES FILES_SIZES FULL_REQUEST FULL_REQUEST_LENGTH HIGHEST_SEVERITY
  INBOUND_DATA_ERROR MATCHED_VAR MATCHED_VARS MATCHED_VARS_NAMES MATCHED_VAR_NAME MULTIPART_BOUNDARY_QUOTED
  MULTIPART_BOUNDARY_WHITESPACE MULTIPART_CRLF_LF_LINES MULTIPART_DATA_AFTER MULTIPART_DATA_BEFORE
  MULTIPART_FILE_LIMIT_EXCEEDED MULTIPART_FILENAME MULTIPART_HEADER_FOLDING MULTIPART_INVALID_HEADER_FOLDING
  MULTIPART_INVALID_PART MULTIPART_INVALID_QUOTING MULTIPART_LF_LINE MULTIPART_MISSING_SEMICOLON MULTIPART_NAME
  MULTIPART_PART_HEADERS MULTIPART_STRICT_ERROR MULTIPART_UNMATCHED_BOUNDARY PATH_INFO QUERY_STRING REMOTE_ADDR
  REMOTE_HOST REMOTE_PORT REMOTE_USER REQBODY_ERROR REQBODY_ERROR_MSG REQBODY_PROCESSOR REQBODY_PROCESSOR_ERROR
  REQBODY_PROCESSOR_ERROR_MSG REQUEST_BASENAME REQUEST_BODY REQUEST_BODY_LENGTH REQUEST_COOKIES REQUEST_COOKIES_NAMES
  REQUEST_FILENAME REQUEST_HEADERS REQUEST_HEADERS_NAMES REQUEST_LINE REQUEST_METHOD REQUEST_PROTOCOL REQUEST_URI
  REQUEST_URI_RAW RULE SERVER_ADDR SERVER_NAME SERVER_PORT TIME TIME_DAY TIME_EPOCH TIME_HOUR TIME_MIN TIME_MON TIME_SEC
  TIME_WDAY TIME_YEAR TX UNIQUE_ID URLENCODED_ERROR XML`);

export const OPERATORS =
  lowerCased(`beginsWith contains containsWord detectSQLi detectXSS endsWith eq ge gt ipMatch le lt
  noMatch pm rx rxGlobal streq strmatch unconditionalMatch validateByteRange validateUrlEncoding validateUtf8Encoding
  verifyCC verifyCPF verifySSN within`);

export const TRANSFORMATIONS =
  lowerCased(`base64Decode base64DecodeExt base64Encode cmdLine compressWhitespace cssDecode
  escapeSeqDecode hexDecode hexEncode htmlEntityDecode jsDecode length lowercase md5 none normalisePath normalisePathWin
  normalizePath normalizePathWin parityEven7bit parityOdd7bit parityZero7bit removeComments removeCommentsChar
  removeNulls removeWhitespace replaceComments replaceNulls sha1 sqlHexDecode trim trimLeft trimRight uppercase urlDecode
  urlDecodeUni urlEncode utf8toUnicode`);

export const BARE_ACTIONS = lowerCased(
  'allow auditlog block capture chain deny drop log multiMatch noauditlog nolog pass',
);

/** What the value of each other action must look like. */
export const ACTION_VALUES: ReadonlyMap<string, RegExp> = new Map(
  Object.entries({
    id: /^[1-9]\d{0,8}$/,
    phase: /^([1-5]|request|response|logging)$/i,
    status: /^[2-5]\d\d$/,
    severity: /^([0-7]|EMERGENCY|ALERT|CRITICAL|ERROR|WARNING|NOTICE|INFO|DEBUG)$/i,
    accuracy: /^\d$/,
    maturity: /^\d$/,
    rev: /^[\w./-]+$/,
    ver: /^[\w./-]+$/,
    allow: /^(phase|request)$/i,
    skip: /^\d{1,4}$/,
    skipafter: /^[\w-]+$/,
    redirect: /^(https?:\/)?\/[^\s"'\\,]*$/,
    setvar: /^!?tx[.:][\w.%{}-]+(=(?!.*,\s*\w+\s*:)[^"'\\]*)?$/i,
    ctl: /^(ruleEngine=(On|Off|DetectionOnly)|requestBodyAccess=(On|Off)|requestBodyProcessor=(JSON|XML|URLENCODED|MULTIPART)|ruleRemoveBy(Id=\d+(-\d+)?|Tag=[\w./-]+)|ruleRemoveTargetBy(Id=\d+|Tag=[\w./-]+);\w+(:[^\s"'\\,]+)?)$/i,
  }),
);
