// Lists every entry with its size.
//
//   cc list.c $(pkg-config --cflags --libs sondage) -o list

#include <inttypes.h>
#include <sondage.h>
#include <stdio.h>
#include <stdlib.h>

static int tell(sondage_error *error) {
    char message[1024];
    sondage_error_message(error, message, sizeof message);
    fprintf(stderr, "%s\n", message);
    sondage_error_free(error);
    return EXIT_FAILURE;
}

static void print(const sondage_entry *entry) {
    size_t size = sondage_entry_path(entry, NULL, 0) + 1;
    char *path = malloc(size);
    if (!path) abort();
    sondage_entry_path(entry, path, size);
    printf("%" PRIu64 " %s\n", sondage_entry_size(entry), path);
    free(path);
}

int main(int count, char **words) {
    sondage_error *error = NULL;
    sondage_evidence *evidence = sondage_open(count > 1 ? words[1] : NULL, NULL, &error);
    sondage_walk *walk = evidence ? sondage_evidence_walk(evidence, "/", 0, &error) : NULL;
    sondage_evidence_free(evidence);
    if (!walk) return tell(error);

    int status = EXIT_SUCCESS;
    sondage_entry *entry;
    for (int found; (found = sondage_walk_next(walk, &entry, &error)) != 0;) {
        if (found < 0) {
            status = tell(error);  // It spoils one entry, and the walk goes on.
            continue;
        }
        print(entry);
        sondage_entry_free(entry);
    }
    sondage_walk_free(walk);
    return status;
}
