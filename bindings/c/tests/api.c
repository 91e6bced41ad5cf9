// The C API as its callers meet it. It runs in a folder with the samples that `run` puts there.

#define _POSIX_C_SOURCE 200809L
#undef NDEBUG
#include <assert.h>
#include <fcntl.h>
#include <pthread.h>
#include <sondage.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char HOSTS[] = "127.0.0.1 localhost\n";
static sondage_error *error;
static char text[1 << 16];

static void expect_error(int kind, const char *words) {
    assert(sondage_error_kind(error) == kind);
    sondage_error_message(error, text, sizeof text);
    assert(strstr(text, words));
    sondage_error_free(error);
    error = NULL;
}

static void expect_hosts(const sondage_evidence *evidence, const char *path) {
    sondage_source *file = sondage_evidence_data(evidence, path, &error);
    assert(sondage_source_read_at(file, text, sizeof text, 0, &error) == sizeof HOSTS - 1);
    assert(memcmp(text, HOSTS, sizeof HOSTS - 1) == 0);
    assert(sondage_source_read_at(file, text, 1, UINT64_MAX, &error) == 0);
    sondage_source_free(file);
}

static void walking_and_describing(void) {
    sondage_evidence *evidence = sondage_open("sample.E01", NULL, &error);
    int64_t length = sondage_evidence_describe(evidence, NULL, 0, &error);
    assert(sondage_evidence_describe(evidence, text, sizeof text, &error) == length);
    assert(strlen(text) == (size_t)length && strstr(text, "\"case_number\":\"2026-001\""));
    assert(sondage_evidence_findings(evidence, text, sizeof text, &error) == 2);
    sondage_walk *walk = sondage_evidence_walk(evidence, "/", 0, &error);
    sondage_entry *entry, *hosts = sondage_evidence_entry(evidence, "/p1/etc/hosts", &error);
    sondage_evidence_free(evidence);

    int counts[SONDAGE_TYPE_VOLUME + 1] = {0};
    while (sondage_walk_next(walk, &entry, &error) == 1) {
        counts[sondage_entry_type(entry)] += !sondage_entry_is_deleted(entry);
        sondage_entry_free(entry);
    }
    assert(!error && counts[SONDAGE_TYPE_FILE] == 4 && counts[SONDAGE_TYPE_SYMLINK] == 1);
    assert(counts[SONDAGE_TYPE_VOLUME] == 2);
    sondage_walk_free(walk);

    assert(sondage_entry_path(hosts, text, 4) == strlen("/p1/etc/hosts") && strcmp(text, "/p1") == 0);
    int64_t seconds = 0;
    assert(sondage_entry_time(hosts, SONDAGE_TIME_MODIFIED, &seconds, NULL) == 1 && seconds > 0);
    assert(sondage_entry_describe(hosts, text, sizeof text, &error) > 0 && strstr(text, "\"size\":20,"));
    sondage_source *data = sondage_entry_data(hosts, NULL, &error);
    assert(sondage_source_size(data) == sondage_entry_size(hosts));
    assert(!sondage_entry_data(hosts, "absent", &error));
    expect_error(SONDAGE_ERROR_NOT_FOUND, "absent");
    sondage_entry_free(hosts);
    sondage_source_free(data);
}

static void a_walk_goes_on_after_an_error(void) {
    sondage_evidence *locked = sondage_open("laptop.E01", NULL, &error);
    sondage_walk *walk = sondage_evidence_walk(locked, "", SONDAGE_WALK_DELETED, &error);
    sondage_entry *entry;
    int errors = 0;
    for (int status; (status = sondage_walk_next(walk, &entry, &error)) != 0; errors += status < 0) {
        status < 0 ? expect_error(SONDAGE_ERROR_PASSWORD_NEEDED, "/p2") : sondage_entry_free(entry);
    }
    assert(errors == 1);
    sondage_walk_free(walk);
    sondage_evidence_free(locked);
}

static void options_and_misuse(void) {
    sondage_options *options = sondage_options_new();
    assert(sondage_options_set(options, "password", "trowel", &error) == 0);
    assert(sondage_options_add_key(options, "unused", 6, true, &error) == 0);
    assert(sondage_options_set(options, "replay", "perhaps", &error) == -1);
    expect_error(SONDAGE_ERROR_INVALID_INPUT, "perhaps");
    sondage_evidence *evidence = sondage_open("luks-xts.qcow2", options, &error);
    assert(evidence && !sondage_open("luks-xts.qcow2", NULL, &error));
    expect_error(SONDAGE_ERROR_PASSWORD_NEEDED, "password");
    assert(!sondage_evidence_walk(evidence, "/", 1 << 20, &error));
    expect_error(SONDAGE_ERROR_INVALID_INPUT, "flags");
    assert(!sondage_evidence_enter(evidence, "\xff", &error));
    expect_error(SONDAGE_ERROR_INVALID_INPUT, "UTF-8");
    assert(sondage_source_read_at(NULL, text, 1, 0, &error) == -1);
    expect_error(SONDAGE_ERROR_INVALID_INPUT, "NULL");
    assert(!sondage_open(NULL, NULL, NULL) && !sondage_open("absent", NULL, &error));
    expect_error(SONDAGE_ERROR_MISSING_FILE, "absent");
    sondage_evidence_free(evidence);
    sondage_evidence_free(NULL);
    sondage_options_free(options);
}

static atomic_int open_files, status_of_reads;

static int read_file(void *file, void *buffer, size_t size, uint64_t offset) {
    return pread((intptr_t)file, buffer, size, offset) == (ssize_t)size ? status_of_reads : SONDAGE_ERROR_IO;
}

static void close_file(void *file) { open_files -= close((intptr_t)file) == 0; }

static int open_file(void *context, const char *path, sondage_source **source) {
    (void)context;
    intptr_t file = strchr(path, '/') ? -1 : open(path, O_RDONLY);
    if (file < 0) return SONDAGE_ERROR_MISSING_FILE;
    open_files++;
    *source = sondage_source_new(lseek(file, 0, SEEK_END), read_file, close_file, (void *)file);
    return 0;
}

static void *compare_with_original(void *disk) {
    char ours[5000], theirs[sizeof ours];
    int original = open("large.raw", O_RDONLY);
    for (uint64_t offset = 0; offset < sondage_source_size(disk); offset += 20 * sizeof ours) {
        int64_t count = sondage_source_read_at(disk, ours, sizeof ours, offset, NULL);
        assert(count == pread(original, theirs, sizeof theirs, offset) && memcmp(ours, theirs, count) == 0);
    }
    close(original);
    return disk;
}

static void callbacks_and_threads(void) {
    sondage_evidence *set = sondage_open_with("set.E01", open_file, NULL, NULL, NULL, &error);
    sondage_source *disk = sondage_evidence_data(set, "", &error);
    assert(open_files == 4 && sondage_source_size(disk) > 0);
    status_of_reads = 99;
    assert(sondage_source_read_at(disk, text, 1, 0, &error) == -1);
    expect_error(SONDAGE_ERROR_OUTAGE, "99");
    status_of_reads = SONDAGE_ERROR_IO;
    assert(sondage_source_read_at(disk, text, 1, 0, &error) == -1);
    expect_error(SONDAGE_ERROR_IO, "ewf");
    status_of_reads = 0;
    pthread_t threads[4];
    for (int it = 0; it < 4; it++) assert(pthread_create(&threads[it], NULL, compare_with_original, disk) == 0);
    for (int it = 0; it < 4; it++) pthread_join(threads[it], NULL);
    sondage_evidence_free(set);
    sondage_source_free(disk);

    sondage_source *file;
    assert(open_file(NULL, "sample.E01", &file) == 0);
    sondage_evidence *evidence = sondage_open_source(file, NULL, &error);
    sondage_source_free(file);
    sondage_evidence *volume = sondage_evidence_enter(evidence, "/p1", &error);
    expect_hosts(volume, "/etc/hosts");
    sondage_evidence_free(evidence);
    sondage_evidence_free(volume);
    assert(open_files == 0);
}

int main(void) {
    assert(strcmp(sondage_version(), getenv("VERSION")) == 0);
    walking_and_describing();
    a_walk_goes_on_after_an_error();
    options_and_misuse();
    callbacks_and_threads();
    assert(!error);
}
