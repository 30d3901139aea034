// Stands in for es-module-shims, through which Panel imports. No view needs more than the browser's own import.
window.importShim = Object.assign((url) => import(url), {addImportMap() {}})
