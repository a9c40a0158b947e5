// Trains LIBMF as its own mf-train does, for each LAMBDA ETA pair, and marks the phases on
// standard output. LIBMF prints a line an epoch, which the caller stamps with the time.
//
//     driver TRAIN TEST MODEL RANK THREADS EPOCHS LAMBDA ETA [LAMBDA ETA]...
//
// With TEST empty, nothing is scored. The model is written as raw floats, which is much faster
// than LIBMF's text format.
#include <cstdio>
#include <cstdlib>
#include <iostream>

#include "mf.h"

#ifndef __AVX__
#error "without AVX the comparison is void"
#endif

int main(int count, char **arguments) {
    std::cout << std::unitbuf;
    mf::mf_problem train = mf::read_problem(arguments[1]);
    mf::mf_problem test = mf::read_problem(arguments[2]);
    for (int at = 7; at + 1 < count; at += 2) {
        mf::mf_parameter settings = mf::mf_get_default_param();
        settings.k = atoi(arguments[4]);
        settings.nr_threads = atoi(arguments[5]);
        settings.nr_iters = atoi(arguments[6]);
        settings.lambda_p2 = settings.lambda_q2 = atof(arguments[at]);
        settings.eta = atof(arguments[at + 1]);
        settings.copy_data = false;
        std::cout << "start " << arguments[at] << " " << arguments[at + 1] << "\n";
        mf::mf_model *model = mf::mf_train_with_validation(&train, &test, settings);
        std::cout << "trained\n";
        FILE *file = fopen(arguments[3], "wb");
        if (!file) return 1;
        fwrite(model->P, sizeof(float), size_t(model->m) * model->k, file);
        fwrite(model->Q, sizeof(float), size_t(model->n) * model->k, file);
        fclose(file);
        mf::mf_destroy_model(&model);
    }
}
