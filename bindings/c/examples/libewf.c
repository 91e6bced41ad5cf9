// A stand-in for libewf.so.2, with the functions that The Sleuth Kit and xmount import. Under it,
// they read every image that sondage reads. SONDAGE_PASSWORD unlocks an encrypted one.
//
//   cc -shared -fPIC libewf.c $(pkg-config --cflags --libs sondage) -o stand-in/libewf.so.2
//   LD_LIBRARY_PATH=stand-in fls -i ewf disk.qcow2

#define _POSIX_C_SOURCE 200809L
#include <ctype.h>
#include <sondage.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

enum { READ_ONLY = 1, FIXED_DISK = 1, USUAL_SECTOR_SIZE = 512 };

typedef struct {
    sondage_source *disk;
    char *description;
    uint64_t position;
} handle;

static sondage_evidence *open_image(const char *path, sondage_error **error) {
    sondage_options *options = sondage_options_new();
    const char *password = getenv("SONDAGE_PASSWORD");
    bool is_set = !password || sondage_options_set(options, "password", password, error) == 0;
    sondage_evidence *evidence = is_set ? sondage_open(path, options, error) : NULL;
    sondage_options_free(options);
    return evidence;
}

static char *describe(const sondage_evidence *evidence, sondage_error **error) {
    int64_t length = sondage_evidence_describe(evidence, NULL, 0, error);
    char *json = length < 0 ? NULL : calloc(length + 1, 1);
    if (json) sondage_evidence_describe(evidence, json, length + 1, NULL);
    return json;
}

// The first value with this key, which is the outermost layer's. Within a string, quotes are
// escaped, so text from the evidence cannot pass for a key.
static const char *value_of(const char *json, const char *key) {
    char quoted[64];
    int length = snprintf(quoted, sizeof quoted, "\"%s\":", key);
    const char *found = json ? strstr(json, quoted) : NULL;
    return found ? found + length : NULL;
}

// Gives 1, 0 if there is no such text, or -1 if it does not fit. Control characters stay escaped.
static int copy_text(const char *value, uint8_t *text, size_t size) {
    if (!value || *value++ != '"') return 0;
    for (size_t count = 0; count < size; count++) {
        if (*value == '"') {
            text[count] = 0;
            return 1;
        }
        if (*value == '\\' && (value[1] == '"' || value[1] == '\\')) value++;
        text[count] = *value++;
    }
    return -1;
}

// Tools ask this of every file, and must go on reading raw ones themselves.
int libewf_check_file_signature(const char *path, sondage_error **error) {
    (void)error;
    sondage_evidence *evidence = open_image(path, NULL);
    sondage_source *disk = evidence ? sondage_evidence_data(evidence, "", NULL) : NULL;
    char *json = disk ? describe(evidence, NULL) : NULL;
    const char *format = value_of(json, "format");
    int is_image = format && strncmp(format, "\"raw\"", 5) != 0;
    free(json);
    sondage_source_free(disk);
    sondage_evidence_free(evidence);
    return is_image;
}

// sondage finds the other segments itself.
int libewf_glob(const char *path, size_t length, uint8_t format, char ***paths, int *count, sondage_error **error) {
    (void)format, (void)error;
    if (!(*paths = malloc(sizeof **paths))) return -1;
    **paths = strndup(path, length);
    *count = 1;
    return **paths ? 1 : -1;
}

int libewf_glob_free(char **paths, int count, sondage_error **error) {
    (void)error;
    while (count > 0) free(paths[--count]);
    free(paths);
    return 1;
}

int libewf_get_access_flags_read(void) { return READ_ONLY; }

int libewf_handle_initialize(handle **made, sondage_error **error) {
    (void)error;
    return (*made = calloc(1, sizeof **made)) ? 1 : -1;
}

int libewf_handle_open(handle *it, char *const paths[], int count, int access, sondage_error **error) {
    if (count < 1 || access != READ_ONLY || it->disk) return -1;
    sondage_evidence *evidence = open_image(paths[0], error);
    it->disk = evidence ? sondage_evidence_data(evidence, "", error) : NULL;
    it->description = it->disk ? describe(evidence, error) : NULL;
    sondage_evidence_free(evidence);
    return it->description ? 1 : -1;
}

// Of all the functions, this alone gives 0 for success.
int libewf_handle_close(handle *it, sondage_error **error) {
    (void)error;
    sondage_source_free(it->disk);
    free(it->description);
    *it = (handle){0};
    return 0;
}

int libewf_handle_free(handle **it, sondage_error **error) {
    if (*it) libewf_handle_close(*it, error);
    free(*it);
    *it = NULL;
    return 1;
}

int libewf_handle_get_media_size(handle *it, uint64_t *size, sondage_error **error) {
    (void)error;
    *size = sondage_source_size(it->disk);
    return 1;
}

int libewf_handle_get_bytes_per_sector(handle *it, uint32_t *size, sondage_error **error) {
    (void)error;
    const char *value = value_of(it->description, "sector_size");
    unsigned long stated = value ? strtoul(value, NULL, 10) : 0;
    *size = stated ? stated : USUAL_SECTOR_SIZE;
    return 1;
}

int libewf_handle_get_number_of_sectors(handle *it, uint64_t *count, sondage_error **error) {
    uint32_t size;
    libewf_handle_get_bytes_per_sector(it, &size, error);
    *count = sondage_source_size(it->disk) / size;
    return 1;
}

int libewf_handle_get_media_type(handle *it, uint8_t *type, sondage_error **error) {
    (void)it, (void)error;
    *type = FIXED_DISK;
    return 1;
}

int libewf_handle_get_utf8_header_value(handle *it, const uint8_t *name, size_t length, uint8_t *text, size_t size,
                                        sondage_error **error) {
    (void)error;
    char key[32];
    snprintf(key, sizeof key, "%.*s", (int)length, name);
    if (strcmp(key, "examiner_name") == 0) strcpy(key, "examiner");
    return copy_text(value_of(it->description, key), text, size);
}

int libewf_handle_get_utf8_hash_value(handle *it, const uint8_t *name, size_t length, uint8_t *text, size_t size,
                                      sondage_error **error) {
    (void)error;
    char key[32] = {0};
    for (size_t at = 0; at < length && at < sizeof key - 1; at++) key[at] = tolower(name[at]);
    return copy_text(value_of(value_of(it->description, "stored_digests"), key), text, size);
}

ssize_t libewf_handle_read_buffer_at_offset(handle *it, void *buffer, size_t size, int64_t offset, sondage_error **error) {
    int64_t count = offset < 0 ? -1 : sondage_source_read_at(it->disk, buffer, size, offset, error);
    if (count >= 0) it->position = offset + count;
    return count;
}

ssize_t libewf_handle_read_random(handle *it, void *buffer, size_t size, int64_t offset, sondage_error **error) {
    return libewf_handle_read_buffer_at_offset(it, buffer, size, offset, error);
}

ssize_t libewf_handle_read_buffer(handle *it, void *buffer, size_t size, sondage_error **error) {
    return libewf_handle_read_buffer_at_offset(it, buffer, size, it->position, error);
}

int64_t libewf_handle_seek_offset(handle *it, int64_t offset, int whence, sondage_error **error) {
    (void)error;
    uint64_t origin = whence == SEEK_SET ? 0 : whence == SEEK_CUR ? it->position : sondage_source_size(it->disk);
    if (origin + offset > INT64_MAX) return -1;
    return it->position = origin + offset;
}

int libewf_error_backtrace_sprint(sondage_error *error, char *text, size_t size) {
    size_t length = sondage_error_message(error, text, size);
    return error && size ? (int)(length < size ? length : size - 1) : -1;
}

void libewf_error_free(sondage_error **error) {
    sondage_error_free(*error);
    *error = NULL;
}
