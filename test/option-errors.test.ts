import test from 'ava';
import * as lib from '../lib/index.js';
import { plainFile } from './helpers/files.js';

const view = () => undefined;
const media = { mediaRoot: '/srv', mediaUrl: '/protected' };

const WRONG = [
  [() => lib.downloads({ fileName: 'a' }), /downloads: unknown option "fileName"; the options are filename,/],
  [() => lib.downloads({ attachment: 'yes' }), /"attachment" must be true or false, not 'yes'/],
  [() => lib.downloads({ inlineTypes: 'image/*' }), /"inlineTypes" must be a list/],
  [() => lib.downloads({ contentType: 'pdf' }), /"contentType" must be a media type/],
  [() => lib.downloads({ contentTypes: { a: 'b' } }), /"contentTypes"/],
  [() => lib.downloads({ cacheControl: 'a\r\nb: c' }), /"cacheControl"/],
  [() => lib.downloads({ etag: 'a"b' }), /"etag"/],
  [() => lib.downloads({ lastModified: new Date('never') }), /"lastModified" must be a valid Date/],
  [() => lib.downloads({ headers: { 'Content-Length': '1' } }), /"headers"/],
  [() => lib.downloads({ headers: { A: 'b\nc' } }), /"headers"/],
  [() => lib.downloads({ headers: new Map() }), /"headers"/],
  [() => lib.downloads(null), /the options must be an object, not null/],
  [() => lib.downloadView('a.txt'), /downloadView: "resolve" must be a function/],
  [() => lib.downloadView(view, { charset: true }), /downloadView: "charset"/],
  [() => new lib.DownloadResponse('/a.txt'), /"file" must be a file source .* new LocalFile\(path\)/],
  [() => new lib.DownloadResponse(plainFile(), { sandbox: 1 }), /"sandbox"/],
  [() => new lib.LocalFile(undefined), /LocalFile: "path" must be a string/],
  [() => new lib.LocalFile('a', { root: '' }), /LocalFile: "root"/],
  [() => new lib.VirtualFile('a', {}), /"name" is required/],
  [() => new lib.VirtualFile(7, { name: 'a' }), /"content" must be text, bytes/],
  [() => new lib.VirtualFile('é', { name: 'a', size: 1 }), /"size" is 1, but the content has 2 bytes/],
  [() => lib.interceptDownloads(), /"intercept" must be a function/],
  [() => lib.xAccelRedirect({ mediaUrl: '/p' }), /"mediaRoot" is required/],
  [() => lib.xAccelRedirect({ mediaRoot: '/srv' }), /"mediaUrl" is required/],
  [() => lib.xAccelRedirect({ ...media, mediaUrl: 'protected' }), /"mediaUrl" must be a URL path/],
  [() => lib.xAccelRedirect({ ...media, limitRate: '100k' }), /"limitRate" must be a whole number/],
  [() => lib.xAccelRedirect({ ...media, expires: -1 }), /"expires"/],
  [() => lib.xAccelRedirect({ remote: {} }), /remote: "origins" is required/],
  [
    () => lib.xAccelRedirect({ remote: { origins: ['s3.example.com'] } }),
    /"origins" must be one or more origins/,
  ],
  [() => lib.xAccelRedirect({ ...media, server: 'caddy', limitRate: 1 }), /only nginx can do "limitRate"/],
  [
    () => lib.xSendfile({ mediaRoot: '/srv' }),
    /"server" is required and must be one of 'apache', 'lighttpd'/,
  ],
  [
    () => lib.xSendfile({ mediaRoot: '/srv', server: 'apache', serverRoot: 'a' }),
    /"serverRoot" must be an absolute path/,
  ],
  [() => lib.internalRedirect({ mediaRoot: '/srv' }), /internalRedirect: "mediaUrl" is required/],
  [() => lib.downloads({ serveMethod: 'proxy' }), /"serveMethod" must be one of/],
  [() => new lib.HttpFile('ftp://a/b'), /"url" must be an absolute http or https URL/],
  [() => new lib.FileSystemStorage({}), /"root" is required/],
  [() => lib.storageView('/srv'), /"storage" must be a storage/],
  [() => lib.objectView({ load: view, fileField: [] }), /"fileField" must be a field's name/],
  [() => lib.withXAccelRedirect(media, media), /"view" must be a function/],
];

for (const [build, message] of WRONG) {
  test(`refused at set-up: ${build}`, (t) => {
    t.throws(build, { instanceOf: TypeError, message });
  });
}

test('undefined means "not given"', (t) => {
  t.notThrows(() => lib.xAccelRedirect({ ...media, expires: undefined, checkFile: undefined }));
});
