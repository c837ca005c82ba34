// The browser's own store of pictures, which all its tabs share.

const STORE = "pictures";

/** @type {<Result>(request: IDBRequest<Result>) => Promise<Result>} */
const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.addEventListener("success", () => resolve(request.result));
    request.addEventListener("error", () => reject(request.error));
  });

/** @type {<Result>(mode: IDBTransactionMode, use: (store: IDBObjectStore) => Promise<Result>) => Promise<Result>} */
async function inStore(mode, use) {
  const opening = indexedDB.open("sstvd");
  opening.addEventListener("upgradeneeded", () => opening.result.createObjectStore(STORE, { keyPath: "name" }));
  const database = await resultOf(opening);
  try {
    const transaction = database.transaction(STORE, mode);
    // A full disk shows only when the transaction ends.
    const ended = new Promise((resolve, reject) => {
      transaction.addEventListener("complete", resolve);
      transaction.addEventListener("abort", () => reject(transaction.error));
    });
    return (await Promise.all([use(transaction.objectStore(STORE)), ended]))[0];
  } finally {
    database.close();
  }
}

/** @type {() => Promise<KeptPicture[]>} */
export const readAll = () => inStore("readonly", (store) => resultOf(store.getAll()));

/** @param {string} name */
export const remove = (name) => inStore("readwrite", (store) => resultOf(store.delete(name)));

/**
 * Nothing is overwritten, even by another tab: it takes the first of `names` that is free, and returns that.
 * @type {(picture: Omit<KeptPicture, "name">, names: (attempt: number) => string) => Promise<string>}
 */
export const add = (picture, names) =>
  inStore("readwrite", async (store) => {
    let attempt = 0;
    while (await resultOf(store.count(names(attempt)))) attempt += 1;
    await resultOf(store.add({ ...picture, name: names(attempt) }));
    return names(attempt);
  });
