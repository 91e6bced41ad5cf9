// sondage: reads forensic disk images, partition tables, file systems and legacy containers.
//
// - A call that fails gives NULL or -1. It then sets *error, unless `error` is NULL, to an object
//   that you free. Nothing unwinds out of a call.
// - Every handle that you get is yours to free, in any order. Freeing NULL does nothing.
// - Any threads may use a `const` handle at once. Callbacks are called from any threads at once,
//   also between your calls, until their `release`.
// - Text is UTF-8, and is copied into your `buffer` as by snprintf: the result is its whole length
//   without the NUL, and `buffer` may be NULL. On Unix, paths of the host may hold any bytes.
//
// cbindgen makes this file from src/capi.

#ifndef SONDAGE_H
#define SONDAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// A device, a pipe or the like, which the entry's JSON names.
#define SONDAGE_TYPE_OTHER 0

#define SONDAGE_TYPE_FILE 1

#define SONDAGE_TYPE_DIRECTORY 2

#define SONDAGE_TYPE_SYMLINK 3

#define SONDAGE_TYPE_VOLUME 4

#define SONDAGE_TIME_MODIFIED 0

#define SONDAGE_TIME_ACCESSED 1

#define SONDAGE_TIME_CHANGED 2

#define SONDAGE_TIME_CREATED 3

// The storage failed in one place.
#define SONDAGE_ERROR_IO 1

// The storage is away. That is no damage, and the same call can succeed later.
#define SONDAGE_ERROR_OUTAGE 2

// The bytes are in no known format.
#define SONDAGE_ERROR_UNRECOGNISED 3

// The format is known, but this variant of it cannot be read.
#define SONDAGE_ERROR_UNSUPPORTED 4

// A structure contradicts itself or fails its checksum.
#define SONDAGE_ERROR_CORRUPT 5

// The data ends too early.
#define SONDAGE_ERROR_TRUNCATED 6

// The file, or a segment or parent of it, is absent.
#define SONDAGE_ERROR_MISSING_FILE 7

// An image names a file outside the allowed folders.
#define SONDAGE_ERROR_REFUSED 8

// No entry, stream or snapshot has that name.
#define SONDAGE_ERROR_NOT_FOUND 9

// The data is encrypted, and no key was given.
#define SONDAGE_ERROR_PASSWORD_NEEDED 10

// No given key unlocks the data.
#define SONDAGE_ERROR_WRONG_PASSWORD 11

// The input is past a limit, which an option can raise.
#define SONDAGE_ERROR_LIMIT 12

// The call makes no sense.
#define SONDAGE_ERROR_INVALID_INPUT 13

// A fault of the library itself.
#define SONDAGE_ERROR_INTERNAL 14

// Lists one folder, and nothing below it.
#define SONDAGE_WALK_FLAT 1

// Adds deleted entries.
#define SONDAGE_WALK_DELETED 2

// Goes into files that are images or containers.
#define SONDAGE_WALK_NESTED 4

// A file, folder, link or volume.
typedef struct sondage_entry sondage_entry;

// Why a call failed.
typedef struct sondage_error sondage_error;

// An opened file or volume, with the tree in it.
typedef struct sondage_evidence sondage_evidence;

// How to open evidence. Where one is asked for, NULL stands for the defaults.
typedef struct sondage_options sondage_options;

// A disk, a volume, a file, or storage of your own.
typedef struct sondage_source sondage_source;

// Entries by name, each folder before what it holds. One thread may use it at a time.
typedef struct sondage_walk sondage_walk;

// Sets `*source` to a new source for the file at `path`, and gives 0. Else it gives
// `SONDAGE_ERROR_MISSING_FILE`, `SONDAGE_ERROR_REFUSED`, or anything else for an outage.
//
// Paths come from the evidence: they may be absolute or climb with "..", so check them.
typedef int (*sondage_open_fn)(void *context, const char *path, struct sondage_source **source);

// Is called once, when `context` is no longer needed, even if the call that took it fails. It
// may be NULL.
typedef void (*sondage_release_fn)(void *context);

// Fills all of `buffer` from `offset`, and gives 0. `SONDAGE_ERROR_IO` means a bad sector, and
// anything else an outage.
typedef int (*sondage_read_fn)(void *context, void *buffer, size_t size, uint64_t offset);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The version of the library, such as "0.2.0".
const char *sondage_version(void);

// The live entry at `path`.
struct sondage_entry *sondage_evidence_entry(const struct sondage_evidence *evidence,
                                             const char *path,
                                             struct sondage_error **error);

// The path from the outermost evidence, as `sondage ls` prints it.
size_t sondage_entry_path(const struct sondage_entry *entry, char *buffer, size_t size);

// One of `SONDAGE_TYPE_*`.
int sondage_entry_type(const struct sondage_entry *entry);

uint64_t sondage_entry_size(const struct sondage_entry *entry);

bool sondage_entry_is_deleted(const struct sondage_entry *entry);

// Sets the time `which`, one of `SONDAGE_TIME_*`, counted from 1970.
//
// Gives 0 if there is none, 1 if it is UTC, and 2 if it is some wall clock's.
int sondage_entry_time(const struct sondage_entry *entry,
                       int which,
                       int64_t *seconds,
                       uint32_t *nanoseconds);

// The JSON object of `sondage info --json` for the entry, with its streams. Gives its length, or -1.
int64_t sondage_entry_describe(const struct sondage_entry *entry,
                               char *buffer,
                               size_t size,
                               struct sondage_error **error);

// The named stream or extended attribute, or with NULL the contents.
struct sondage_source *sondage_entry_data(const struct sondage_entry *entry,
                                          const char *stream,
                                          struct sondage_error **error);

void sondage_entry_free(struct sondage_entry *entry);

// One of `SONDAGE_ERROR_*`, or 0 for NULL. Later versions may add kinds.
int sondage_error_kind(const struct sondage_error *error);

// The path, the format, the place and the cause, with no control characters.
size_t sondage_error_message(const struct sondage_error *error, char *buffer, size_t size);

void sondage_error_free(struct sondage_error *error);

// Opens a file, a device or a bundle of the host, whatever its format.
struct sondage_evidence *sondage_open(const char *path,
                                      const struct sondage_options *options,
                                      struct sondage_error **error);

// Opens a source, which has no siblings. It stays yours to free.
struct sondage_evidence *sondage_open_source(const struct sondage_source *source,
                                             const struct sondage_options *options,
                                             struct sondage_error **error);

// Opens the file `path` of storage of your own. `open` gives it, and its segments and parents.
struct sondage_evidence *sondage_open_with(const char *path,
                                           sondage_open_fn open,
                                           sondage_release_fn release,
                                           void *context,
                                           const struct sondage_options *options,
                                           struct sondage_error **error);

// The inside of the volume or the file at `path`.
struct sondage_evidence *sondage_evidence_enter(const struct sondage_evidence *evidence,
                                                const char *path,
                                                struct sondage_error **error);

// The bytes at `path`, as `sondage cat` gives them. "" is the decoded disk.
struct sondage_source *sondage_evidence_data(const struct sondage_evidence *evidence,
                                             const char *path,
                                             struct sondage_error **error);

// The JSON object of `sondage info --json`. Gives its length, or -1.
int64_t sondage_evidence_describe(const struct sondage_evidence *evidence,
                                  char *buffer,
                                  size_t size,
                                  struct sondage_error **error);

// A JSON list of what has been found odd so far; reading adds to it. Gives its length, or -1.
int64_t sondage_evidence_findings(const struct sondage_evidence *evidence,
                                  char *buffer,
                                  size_t size,
                                  struct sondage_error **error);

void sondage_evidence_free(struct sondage_evidence *evidence);

struct sondage_options *sondage_options_new(void);

// Sets an option by the name of the command's flag, and gives 0 or -1.
//
// "password", "with" and "search-dir" add to what was set before. The others are "snapshot",
// "format", "sector-size", "code-page", "cache-size", the name of a limit, and "replay" and
// "remote", which take "true" or "false".
int sondage_options_set(struct sondage_options *options,
                        const char *name,
                        const char *value,
                        struct sondage_error **error);

// Adds the contents of a key file, or else the key of a volume's data itself. Gives 0 or -1.
int sondage_options_add_key(struct sondage_options *options,
                            const void *bytes,
                            size_t size,
                            bool is_key_file,
                            struct sondage_error **error);

void sondage_options_free(struct sondage_options *options);

// A source of `size` bytes that `read` provides.
struct sondage_source *sondage_source_new(uint64_t size,
                                          sondage_read_fn read,
                                          sondage_release_fn release,
                                          void *context);

uint64_t sondage_source_size(const struct sondage_source *source);

// Reads at `offset`, and gives the count or -1. It is less than `size` only at the end.
int64_t sondage_source_read_at(const struct sondage_source *source,
                               void *buffer,
                               size_t size,
                               uint64_t offset,
                               struct sondage_error **error);

void sondage_source_free(struct sondage_source *source);

// A walk below `path`, with any of `SONDAGE_WALK_*` in `flags`.
struct sondage_walk *sondage_evidence_walk(const struct sondage_evidence *evidence,
                                           const char *path,
                                           uint32_t flags,
                                           struct sondage_error **error);

// Gives 1 and a new `*entry`, 0 at the end, or -1.
//
// An error spoils one entry or a part of one folder: call again for the rest. An outage is the
// last item.
int sondage_walk_next(struct sondage_walk *walk,
                      struct sondage_entry **entry,
                      struct sondage_error **error);

void sondage_walk_free(struct sondage_walk *walk);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SONDAGE_H */
