// The least that a sweep at rank 32 can cost on this machine with the factors laid out by column:
// only its memory traffic. For each rating, pass A streams the index and the value, reads the
// column's row of the factor and adds to its row of the gradient; pass B streams the index and
// reads its row of the direction. There are no dot products, biases or line searches.
//
//     limit TRAIN THREADS     prints nanoseconds of wall time for each rating
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

// A vector wider than the processor's own would be moved through the stack.
#ifdef __AVX512F__
typedef float Vector __attribute__((vector_size(64)));
#else
typedef float Vector __attribute__((vector_size(32)));
#endif
enum { PARTS = 32 * sizeof(float) / sizeof(Vector) };
typedef struct { Vector part[PARTS]; } Row;
enum { RATINGS = 32 << 20, COLUMNS = 17770, REPEATS = 3, MOST_THREADS = 64, LEAD = 16 };

static unsigned *indices;
static float *values;
static Row *factor, *direction, *gradients[MOST_THREADS];
static long count, threads;

static void *huge(size_t bytes) {
    size_t page = 2 << 20, rounded = (bytes / page + 1) * page;
    void *memory = aligned_alloc(page, rounded);
    madvise(memory, rounded, MADV_HUGEPAGE);
    return memset(memory, 0, rounded);
}

static inline void ask_for(const Row *row) {
    __builtin_prefetch(row), __builtin_prefetch((const char *)row + 64);
}

static void *sweep(void *number) {
    long first = count * (long)number / threads, end = count * ((long)number + 1) / threads;
    Row *gradient = gradients[(long)number];
    for (long at = first; at < end; at++) {
        ask_for(factor + indices[at + LEAD]), ask_for(gradient + indices[at + LEAD]);
        Row *to = gradient + indices[at], *from = factor + indices[at];
        float value = values[at];
        for (int k = 0; k < PARTS; k++) to->part[k] += value * from->part[k];
    }
    Row sum = {0};
    for (long at = first; at < end; at++) {
        ask_for(direction + indices[at + LEAD]);
        for (int k = 0; k < PARTS; k++) sum.part[k] += direction[indices[at]].part[k];
    }
    *gradient = sum;
    return gradient;
}

int main(int argc, char **argv) {
    FILE *file = argc == 3 ? fopen(argv[1], "r") : NULL;
    if (!file || (threads = atol(argv[2])) < 1 || threads > MOST_THREADS) return 2;
    indices = huge((RATINGS + LEAD) * sizeof *indices), values = huge(RATINGS * sizeof *values);
    factor = huge(sizeof(Row) * COLUMNS), direction = huge(sizeof(Row) * COLUMNS);
    for (char line[64], *rest; count < RATINGS && fgets(line, sizeof line, file); count++) {
        strtol(line, &rest, 10);
        indices[count] = strtol(rest, &rest, 10) % COLUMNS;
        values[count] = strtol(rest, &rest, 10);
    }
    for (long t = 0; t < threads; t++) gradients[t] = huge(sizeof(Row) * COLUMNS);
    double least = 1e9;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        struct timespec start, end;
        pthread_t running[MOST_THREADS];
        clock_gettime(CLOCK_MONOTONIC, &start);
        for (long t = 0; t < threads; t++) pthread_create(&running[t], NULL, sweep, (void *)t);
        for (long t = 0; t < threads; t++) pthread_join(running[t], NULL);
        clock_gettime(CLOCK_MONOTONIC, &end);
        double each = ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)) / count;
        if (each < least) least = each;
    }
    printf("%.3f\n", least);
}
